"""The controls' settings."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from annotated_types import MaxLen

from chronobold.core.options import option

#: The names in controls.csv of all variables together, and of an ROI's mean over its features.
ALL, MEAN_SIGNAL = "all", "mean_signal"
PREVIOUS_CLASS, PREVIOUS_VALUE = "previous_class", "previous_value"
TIME_IN_RUN = "time_in_run"
#: These follow from the onsets and labels of any study.
OF_DESIGN = ("duration", "pause_before", "pause_after", TIME_IN_RUN, PREVIOUS_CLASS, PREVIOUS_VALUE)
#: Columns of the events and of the confounds that are controls wherever they exist.
USUAL_COLUMNS = ("response_time", "framewise_displacement")


@dataclass(frozen=True, kw_only=True)
class ControlOptions:
    is_enabled_by_name: ClassVar[bool] = True

    enabled: bool = option(True, "`controls: false` leaves out the controls and their tests.")
    variables: Annotated[list[str], MaxLen(50)] = option(
        [],
        "Columns of the events or of the confounds, beside the built-in controls. `remove` and "
        "`balance` act on these, which may also name a built-in one.",
    )
    remove: bool = option(
        False,
        "Regress the `variables` from the series, as fitted on each fold's training side. Without "
        "`variables`, it takes `duration`, `response_time` and `framewise_displacement`.",
        stages=["folds"],
    )
    balance: bool = option(
        False,
        "Decode only trials that can be matched on the same variables across the classes, on "
        "both sides of every fold.",
        stages=["folds"],
    )

    def __post_init__(self) -> None:
        if ALL in self.variables:
            raise ValueError(f"'{ALL}' stands for all controls together; rename that column")
        if not self.enabled and (self.variables or self.remove or self.balance):
            raise ValueError("variables, remove and balance need the controls to be enabled")
        if {PREVIOUS_CLASS, PREVIOUS_VALUE} & set(self.adjusted):
            raise ValueError(
                "the previous trial's label cannot be removed or balanced, as it is a test label"
            )
        if MEAN_SIGNAL in self.adjusted:
            raise ValueError(f"{MEAN_SIGNAL} is scored, and cannot be removed or balanced")

    @property
    def adjusted(self) -> list[str]:
        """The variables that are removed or balanced, where they exist and vary."""
        if not (self.remove or self.balance):
            return []
        return list(dict.fromkeys(self.variables or ["duration", *USUAL_COLUMNS]))
