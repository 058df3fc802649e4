"""Settings of this stage."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from chronobold.errors import suggestion
from chronobold.options import Positive, option

_MAX_SHIFTS = 2001


@dataclass(frozen=True, kw_only=True)
class ShiftOptions:
    """Which scans show which trial."""

    range_s: tuple[float, float] = option((0.0, 10.0), "The first and the last shift to try.")
    step_s: Positive = option(0.1, "The step from one shift to the next.")
    criterion: Literal["variance", "mean", "median"] = option(
        "variance",
        "The best shift has the largest `variance` over voxels, or the lowest `mean` or `median`, "
        "of the negative squared difference between the classes' means.",
    )
    roi: str | None = option(
        None, "Fit the shift in this ROI, and use it in all. Default: each ROI has its own."
    )
    baselines: Literal["all", "linear", "none"] = option(
        "all",
        "What is decoded for comparison: each `scanwise` and `cnn` at zero shift, and shrinkage "
        "LDA beside each `cnn`. `linear` leaves out the second training of each network.",
    )

    def __post_init__(self) -> None:
        first, last = self.range_s
        if not 1 <= (last - first) / self.step_s + 1e-6 < _MAX_SHIFTS:
            raise ValueError(
                f"range_s is [first, last] in seconds, and with step_s it must give from 2 to "
                f"{_MAX_SHIFTS:,} shifts; for a fixed shift, give the method a `shift_s`"
            )

    def conflict(self, rois: Sequence[str], refits: bool) -> tuple[str, str] | None:
        """A problem with the rest of the config, and its remedy."""
        if self.roi is None:
            return None
        if self.roi not in rois:
            return f"`label_shift.roi` is '{self.roi}', which is no ROI.", suggestion(
                self.roi, rois
            )
        if refits and len(rois) > 1:
            return (
                "Permutations and learning curves fit the shift again in the ROI that they decode, "
                "so they would not repeat an analysis that has `label_shift.roi`.",
                "Leave `label_shift.roi` out, or keep only that ROI.",
            )
        return None

    @property
    def shifts_s(self) -> list[float]:
        first, last = self.range_s
        count = int((last - first) / self.step_s + 1e-6) + 1
        return [round(first + number * self.step_s, 6) for number in range(count)]
