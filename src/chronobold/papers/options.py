"""Settings of a paper's rerun."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from annotated_types import Ge, Lt, MinLen

from chronobold.options import Count, Natural, Positive, option


@dataclass(frozen=True, kw_only=True)
class PublishedFigure:
    """A paper's result, and where ours is."""

    __pydantic_config__: ClassVar[Any] = {"extra": "forbid", "coerce_numbers_to_str": True}

    quantity: str = option("", "What is measured.")
    published: str = option("", "The paper's figure, as text.")
    source: str = option("", "Where the paper gives it.")
    table: str = option("summary.csv", "The table in `output_dir` that has ours.")
    column: str = option("accuracy", "Ours is this column's mean.")
    where: dict[str, str | list[str]] = option({}, "Only rows with these values count.")


@dataclass(frozen=True, kw_only=True)
class PaperOptions:
    """The paper that the config reruns."""

    name: str = option("", "The paper, such as `Loula et al. (2017)`.")
    data: str = option("", "The data that the paper used.")
    figures: list[PublishedFigure] = option([], "The rows of `paper.csv`.")


@dataclass(frozen=True, kw_only=True)
class LoulaOptions:
    """The simulation of Loula et al. (2017), which has two classes and no anatomy."""

    n_repetitions: Natural = option(
        0, "Above 0, this simulation is run with the config's methods, in place of a study."
    )
    intervals_s: Annotated[list[Positive], MinLen(1)] = option(
        [3.0, 4.0, 5.0], "Times from one onset to the next."
    )
    correlations: Annotated[list[Annotated[float, Ge(0), Lt(1)]], MinLen(1)] = option(
        [0.0, 0.3, 0.6], "Between the classes' activation maps."
    )
    peaks: Annotated[list[Positive], MinLen(1)] = option(
        [1.0, 0.1, 0.03, 0.01], "Heights of one trial's regressor, which the paper does not state."
    )
    n_trials: Annotated[int, Ge(20)] = option(400, "Trials to train on, and as many to test on.")
    n_voxels: Count = option(10_000, "Voxels.")
