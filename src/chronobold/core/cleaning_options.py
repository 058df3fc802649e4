"""Settings of the cleaning stage."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Gt, Le, MaxLen

from chronobold.core.options import Positive, option


@dataclass(frozen=True, kw_only=True)
class CensorOptions:
    """Which scans are removed. Censoring never moves the clock."""

    censor_fd_mm: Positive | None = option(
        None,
        "Censor scans whose framewise displacement is above this.",
        stages=["ingest", "preprocess"],
    )
    censor_std_dvars: Positive | None = option(
        None,
        "Censor scans whose standardised DVARS is above this.",
        stages=["ingest", "preprocess"],
    )
    censor_non_steady_state: bool = option(
        True,
        "Censor the scans that the confound table marks as non-steady-state.",
        stages=["ingest", "preprocess"],
    )
    censor_first_scans: Annotated[int, Ge(0), Le(10_000)] = option(
        0, "Censor this many scans at the start of each run.", stages=["ingest", "preprocess"]
    )


@dataclass(frozen=True, kw_only=True)
class PreprocessOptions(CensorOptions):
    """How each run is cleaned."""

    clean: bool = option(
        True,
        "`false` is for series that were cleaned elsewhere: no trend, filter or confound is "
        "removed. Censoring and `scaling` still apply.",
    )
    detrend: bool = option(True, "Remove a linear trend. The mean is always removed.")
    high_pass_s: Annotated[float, Ge(1), Le(100_000)] | None = option(
        128.0, "Remove cosines with longer periods than this."
    )
    low_pass_s: Annotated[float, Gt(0), Le(1_000)] | None = option(
        None, "Remove cosines with shorter periods than this."
    )
    confounds: Annotated[list[str], MaxLen(1_000)] | None = option(
        None,
        "Named sets or column names of the confound tables. Default: `motion` where every run "
        "has a table.",
    )
    smoothing_fwhm_mm: Annotated[float, Ge(0), Le(50)] | None = option(
        None, "Width of a Gaussian spatial smoothing. 0 is none."
    )
    downsample: Annotated[int, Ge(1), Le(32)] = option(
        1, "Average cubes of this many voxels a side."
    )
    scaling: Literal["zscore", "psc", "psc_rest", "none"] = option(
        "zscore",
        "Per voxel and run: unit variance, percent of the mean, percent change from rest, or none.",
    )
    rest_lag_s: Annotated[float, Ge(0), Le(30)] = option(
        5.0,
        "For `psc_rest`: how long the response lags behind the events.",
        needs={"scaling": ["psc_rest"]},
    )
    brain_mask: str | None = option(
        None,
        "A brain mask for every run; may hold `{subject}`. Default: the derivative's, or one "
        "computed from the run.",
    )
    save_4d: bool = option(False, "Also write each cleaned run as an ordinary 4D image.")

    def __post_init__(self) -> None:
        object.__setattr__(self, "smoothing_fwhm_mm", self.smoothing_fwhm_mm or None)
        if not self.clean:
            usual = self.high_pass_s in (None, PreprocessOptions.high_pass_s)
            if self.confounds or self.low_pass_s or not usual:
                raise ValueError("clean: false leaves no room for confounds or filters")
            for name, off in (("detrend", False), ("high_pass_s", None), ("confounds", [])):
                object.__setattr__(self, name, off)
        if self.low_pass_s and self.high_pass_s and self.low_pass_s >= self.high_pass_s:
            raise ValueError("low_pass_s must be shorter than high_pass_s: both are periods")
