"""Settings of the simulated study."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le, MaxLen

from chronobold.core.options import Count, Duration, Natural, NonNegative, Positive, option

NUISANCE_LABEL = "nuisance"
N_INFORMATIVE_REGIONS = 6
DELAY_RANGE_S = (2.0, 14.0)

_BOX_MM3 = 5e6  # about what a grid around the brain holds
_MOST_SCANS, _MOST_VALUES = 50_000, 4_000_000_000


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    """The study that is simulated when there is no `bids_dir`."""

    n_subjects: Annotated[Count, Le(2000)] = option(3, "Number of subjects.")
    n_sessions: Annotated[Count, Le(100)] = option(1, "Sessions of each subject.")
    n_runs: Annotated[Count, Le(200)] = option(4, "Runs in each session.")

    classes: Annotated[list[str], MaxLen(2000)] = option(
        ["face", "house", "tool", "word"], "The classes' names."
    )
    class_weights: list[Positive] | None = option(
        None, "How often each class occurs, in proportion. Default: equally often."
    )
    target: Literal["classes", "number", "angle"] = option(
        "classes",
        "What the patterns carry. A standard normal `number`, or an evenly drawn `angle`, goes in "
        "the events' column `value`; decode it with `events.target: value`.",
    )
    period: Positive = option(180.0, "`angle`: the full turn.", needs={"target": ["angle"]})
    design: Literal["rapid", "block", "alternating"] = option(
        "rapid",
        "`rapid`: events in random order. `block`: each trial is a block, followed by rest. "
        "`alternating`: the classes take turns, at one interval in each block of `block_s`.",
    )
    n_trials: Annotated[Count, Le(5000)] = option(
        48,
        "Trials in each run, nuisance events included. A run has at most 50,000 scans, and 4 "
        "billion values.",
    )
    intervals_s: list[Duration] = option(
        [3.0, 4.0, 5.0, 6.0],
        "Times from one onset to the next, used equally often.",
        needs={"design": ["rapid", "alternating"]},
    )
    duration_s: Annotated[NonNegative, Le(600)] | None = option(
        None, "A trial's duration. Default: `block_s` in a `block` design, otherwise 1 s."
    )
    block_s: Duration = option(
        20.0, "A block's length.", needs={"design": ["block", "alternating"]}
    )
    rest_s: Annotated[NonNegative, Le(600)] = option(
        10.0, "Rest before the first trial and between blocks."
    )
    nuisance_share: NonNegative = option(
        0.0, "Share of the trials that are labelled `nuisance` and belong to no class."
    )

    tr_s: Annotated[float, Ge(0.05), Le(30)] = option(2.0, "Repetition time.")
    slice_time_reference: NonNegative = option(
        0.5, "When in its TR a scan is sampled, from 0 to below 1. It sets `StartTime`."
    )
    voxel_mm: Positive = option(7.0, "Voxel size, from 1.5 to 25. 3 gives about 70,000 voxels.")
    format: Literal["volume", "surface", "grayordinates", "regions"] = option(
        "volume", "How the runs are stored: as NIfTI, GIFTI, CIFTI, or tables of region series."
    )

    model: Literal["plain", "realistic"] = option(
        "plain",
        "`plain`: AR(1) noise, one shape of response, and even patterns in six regions. "
        "`realistic`: white, slow and breathing noise in many networks, responses whose shape "
        "varies, and uneven patterns wherever the task activates.",
    )
    information: Literal["pattern", "window", "coupling"] = option(
        "pattern",
        "How the classes differ: in the `pattern` of their responses, in a pattern that exists "
        "only during `window_s`, or only in the lagged `coupling` between regions.",
    )
    signal: NonNegative = option(
        1.5,
        "Standard deviation of what tells the classes apart, in percent of the baseline under "
        "sustained stimulation. 0 leaves no class information.",
    )
    activation_percent: NonNegative = option(
        2.5, "Mean sustained response that all classes share, in percent of the baseline."
    )
    shared_pattern_share: NonNegative = option(
        0.5, "Share of the patterns' variance that all subjects have in common, from 0 to 1."
    )
    geometry: dict[str, list[float]] | None = option(
        None,
        "Each class's coordinates, such as `{face: [0, 1], ...}`. Their patterns then lie as far "
        "apart as these points, in units of `signal`. Default: unrelated patterns.",
    )
    window_s: list[Annotated[NonNegative, Le(600)]] = option(
        [4.0, 10.0],
        "Start and end of the information after onset, for `information: window`.",
        needs={"information": ["window"]},
    )
    coupling_strength: NonNegative = option(
        0.8,
        "Correlation of a region with its parent one scan earlier, from 0 to below 1.",
        needs={"information": ["coupling"]},
    )

    delay_s: Positive = option(6.0, "Mean response delay. The peak comes one second earlier.")
    subject_delay_sd_s: Annotated[NonNegative, Le(10)] = option(
        0.6, "Spread of the delay over subjects."
    )
    voxel_delay_sd_s: Annotated[NonNegative, Le(10)] = option(
        0.6, "Spread of the delay over a subject's voxels."
    )
    subject_delays_s: list[Positive] | None = option(
        None, "Each subject's delay, in order. Default: drawn around `delay_s`."
    )
    response_width: Annotated[Positive, Le(10)] = option(
        1.0, "The response's width, relative to the canonical one."
    )
    undershoot: NonNegative = option(
        0.167, "The undershoot's area, relative to the main response's, from 0 to below 1."
    )
    adaptation: NonNegative = option(
        0.0, "Share of its response that a trial loses straight after another, from 0 to 1."
    )
    saturation_percent: Positive | None = option(
        None, "The ceiling that summed responses approach. Default: they add linearly."
    )
    trial_gain_sd: NonNegative = option(0.25, "Spread of a response's overall size over trials.")
    trial_pattern_percent: NonNegative = option(
        1.0, "Spread of each voxel's response over trials, in the units of `signal`."
    )

    noise_percent: NonNegative = option(0.7, "The noise's standard deviation in each voxel.")
    noise_autocorrelation: NonNegative = option(
        0.3, "The noise's correlation at a lag of 2 s, from 0 to below 1."
    )
    noise_fwhm_mm: Annotated[NonNegative, Le(100)] = option(6.0, "The noise's spatial smoothness.")
    network_noise_share: NonNegative = option(
        0.2, "Share of the noise's variance that brain-wide networks carry, from 0 to 1."
    )
    drift_percent: NonNegative = option(1.0, "The slow drift's standard deviation.")
    motion_mm: Annotated[NonNegative, Le(100)] = option(
        0.1, "Typical framewise displacement. 0 keeps the head still."
    )
    n_non_steady_scans: Annotated[Natural, Le(100)] = option(
        2, "Bright scans at the start of each run."
    )

    def __post_init__(self) -> None:
        self._check_ranges()
        self._check_classes()
        self._check_geometry()
        self._check_size()
        if not self.intervals_s:
            raise ValueError("intervals_s needs at least one interval")
        if self.design == "block" and self.trial_s == 0:
            raise ValueError("a block design needs a duration_s above 0")
        if len(self.window_s) != 2 or self.window_s[0] >= self.window_s[1]:
            raise ValueError("window_s must be a start and a later end, such as [4, 10]")
        if self.subject_delays_s is not None and len(self.subject_delays_s) < self.n_subjects:
            raise ValueError(f"subject_delays_s needs a delay for {self.n_subjects} subjects")
        if self.information == "coupling" and self.target != "classes":
            raise ValueError("information: coupling needs target: classes")
        if self.information == "coupling" and self.design != "block":
            raise ValueError("information: coupling needs design: block")

    def _check_ranges(self) -> None:
        for name in ("shared_pattern_share", "adaptation", "network_noise_share"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must be from 0 to 1")
        for name in (
            "nuisance_share",
            "slice_time_reference",
            "coupling_strength",
            "undershoot",
            "noise_autocorrelation",
        ):
            if not 0 <= getattr(self, name) < 1:
                raise ValueError(f"{name} must be at least 0 and below 1")
        if not 1.5 <= self.voxel_mm <= 25:
            raise ValueError("voxel_mm must be from 1.5 to 25")
        low, high = DELAY_RANGE_S
        if not all(low <= each <= high for each in [self.delay_s, *(self.subject_delays_s or [])]):
            raise ValueError(f"delay_s and subject_delays_s must be from {low:g} to {high:g}")

    def _check_size(self) -> None:
        is_blocked = self.design == "block"
        each_s = self.trial_s + self.rest_s if is_blocked else max(self.intervals_s, default=0)
        n_scans = self.n_trials * each_s / self.tr_s
        n_voxels = _BOX_MM3 / self.voxel_mm**3
        if n_scans > _MOST_SCANS or n_scans * n_voxels > _MOST_VALUES:
            raise ValueError(
                f"n_trials, the intervals, tr_s and voxel_mm give runs of about {n_scans:,.0f} "
                f"scans of {n_voxels:,.0f} voxels; the limits are {_MOST_SCANS:,} scans and "
                f"{_MOST_VALUES:,} values"
            )

    def _check_classes(self) -> None:
        if len(self.classes) < 2 or len(set(self.classes)) < len(self.classes):
            raise ValueError("classes needs at least two names, each given once")
        for name in self.classes:
            if name in ("", "n/a", NUISANCE_LABEL) or name != name.strip():
                raise ValueError(f"classes cannot hold the name {name!r}")
        if self.class_weights is not None:
            if len(self.class_weights) != len(self.classes):
                raise ValueError("class_weights needs one weight for each class")
            if self.design == "alternating":
                raise ValueError("class_weights does not apply where the classes take turns")
        if self.n_trials - self.n_nuisance < len(self.classes):
            raise ValueError("n_trials must leave at least one trial for each class")
        if self.information == "coupling" and len(self.classes) >= N_INFORMATIVE_REGIONS:
            raise ValueError(f"coupling allows at most {N_INFORMATIVE_REGIONS - 1} classes")

    def _check_geometry(self) -> None:
        if self.geometry is None:
            return
        if self.target != "classes" or self.information == "coupling":
            raise ValueError("geometry needs classes that differ in their patterns")
        sizes = {len(point) for point in self.geometry.values()}
        if set(self.geometry) != set(self.classes) or len(sizes) > 1 or 0 in sizes:
            raise ValueError("geometry needs equally many coordinates for each of the classes")

    @property
    def trial_s(self) -> float:
        """A trial's duration, with the design's default filled in."""
        if self.duration_s is not None:
            return self.duration_s
        return self.block_s if self.design == "block" else 1.0

    @property
    def is_distributed(self) -> bool:
        """Whether every responsive region tells the classes apart."""
        return self.model == "realistic" and self.information != "coupling"

    @property
    def n_nuisance(self) -> int:
        """Nuisance events in each run."""
        return round(self.nuisance_share * self.n_trials)
