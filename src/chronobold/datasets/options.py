"""Which runs to read and what their events mean, and what is then known about each run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from annotated_types import Le

from chronobold.core.options import NonNegative, Positive, option
from chronobold.core.selectors import Selector, check_selector
from chronobold.core.target import Target, target_of

MAX_SCANS = 100_000
MAX_IMAGE_VALUES = 2**34
MAX_EVENTS = 50_000
MAX_TRIALS = 10_000  # in a run, after merging
MAX_NUISANCE_LABELS = 2_000  # in a run; each has a regressor
MAX_EVENT_TIME_S = 100_000
MAX_CLASSES = 1_000
MAX_GROUPS = 100
MAX_MODEL_CONDITIONS = 2_000
MAX_LABEL_LENGTH = 2_000
MAX_TARGET_VALUE = 1e15  # whose square a 32-bit float still holds
MIN_TR_S = 0.02
MAX_TR_S = 60.0


@dataclass(frozen=True, kw_only=True)
class DatasetOptions:
    """Where the study is, and which of its runs to use."""

    bids_dir: str | None = option(None, "The BIDS dataset. Left out, a study is simulated.")
    derivatives_dir: str | None = option(
        None, "fMRIPrep's output. Left out, the images in `bids_dir` are used as they are."
    )
    participants: list[str] | None = option(None, "Labels such as `01`. Default: all.")
    sessions: list[str] | None = option(None, "Session labels. Default: all.")
    runs: list[str] | None = option(None, "Run numbers. Default: all.")
    exclude: list[str] = option(
        [], "Runs to leave out, by their entities, such as `sub-03_run-2` or `sub-07`."
    )
    task: str | list[str] | None = option(
        None, "The task, or a list of tasks, where the dataset has several."
    )
    space: str | None = option(None, "The images' space, where the dataset has several.")
    res: str | None = option(None, "The `res` entity, where the dataset has several.")
    den: str | None = option(None, "The surfaces' density, such as `91k`, where there are several.")
    seg: str | None = option(None, "Decode tables of region series: those of this `seg` entity.")
    mesh: str | None = option(
        None,
        "The surface that maps are drawn on; holds `{hemi}`, and may hold `{subject}`. Default: "
        "the derivative's midthickness surface, or the fsaverage5 template.",
    )
    cohort: str | None = option(None, "The template's `cohort`, where the dataset has several.")
    acq: str | None = option(None, "Use only runs with this `acq` entity.")
    ce: str | None = option(None, "Use only runs with this `ce` entity.")
    rec: str | None = option(None, "The `rec` entity, where the dataset has several.")
    dir: str | None = option(None, "Use only runs with this `dir` entity.")
    echo: str | None = option(None, "The echo, where there are several and no combined image.")
    part: str | None = option(None, "The `part` entity. Default: the magnitude.")
    desc: str | None = option(None, "The images' `desc` entity. Default: `preproc`.")


@dataclass(frozen=True, kw_only=True)
class EventOptions:
    """Which events are decoded, and as what."""

    label_column: str = option("trial_type", "The column that holds each event's label.")
    classes: Mapping[str, list[str] | Selector] | list[str] | None = option(
        None,
        "The labels to decode, or class names with the labels that each merges or with a "
        "selector. Default: every label. Other labelled events stay in the model as nuisance; "
        "`n/a` events are rest.",
    )
    target: str | None = option(
        None,
        "In place of `classes`: a column of numbers to predict. Events that have `n/a` there stay "
        "in the model as nuisance.",
    )
    period: Positive | None = option(
        None, "With `target`: the numbers are angles that repeat after this, such as 180 or 360."
    )
    where: Selector | None = option(
        None,
        "A selector of the trials to decode, such as `{correct: 1, response_time: {min: 0.2}}`. "
        "The others stay in the model as nuisance.",
    )
    keep: list[str] = option([], "Columns to copy into the tables that have a row for each trial.")
    unknown: list[str] = option(
        [],
        "Labels of trials whose class is not known. They train nothing, and models fitted on the "
        "other runs predict them.",
    )
    merge_gap_s: Annotated[NonNegative, Le(3600)] | None = option(
        None, "Join events of one class into a block when they are at most this far apart."
    )
    pool: list[str] | None = option(
        None,
        "`run` gives a class's trials in a run one regressor, and makes them one sample. With "
        "further columns, as in `[run, stimulus]`, only trials that share those are pooled.",
    )
    offset_column: str | None = option(
        None, "A column of seconds to add to each onset, such as a fixation period."
    )

    def __post_init__(self) -> None:
        if self.target is not None and (self.classes is not None or not self.target.strip()):
            raise ValueError(
                "give `target` a column, and choose its trials by `where`, not `classes`"
            )
        if self.period and not self.target:
            raise ValueError("`period` goes with `target`")
        for where, selector in self.selectors.items():
            check_selector(selector, where)

    @property
    def predicted(self) -> Target:
        return target_of(
            "angle" if self.period else "number" if self.target else "classes", self.period
        )

    @property
    def pool_columns(self) -> list[str]:
        return [column for column in self.pool or () if column != "run"]

    @property
    def class_selectors(self) -> dict[str, Selector]:
        named = self.classes if isinstance(self.classes, dict) else {}
        return {name: each for name, each in named.items() if isinstance(each, dict)}

    @property
    def selectors(self) -> dict[str, Selector]:
        """By their place in the config."""
        found = {f"events.classes.{name}": each for name, each in self.class_selectors.items()}
        return found | ({"events.where": self.where} if self.where else {})


@dataclass(frozen=True)
class BetaFiles:
    """A run's betas by onset: each is one of the `volumes` of one of the `paths`.

    `reference` is an image that lends its grid to files that have none.
    """

    paths: tuple[str, ...]
    volumes: tuple[int, ...]
    onsets: tuple[float, ...]
    has_onsets: bool
    reference: str | None = None


@dataclass(frozen=True, kw_only=True)
class RunFiles:
    """What follows from a run's file names.

    `name` is the stem of the run's outputs. `run` tells a session's runs apart. `sidecars` go from
    the most general to the most specific, and start with the pipeline's own records where those
    bear on the timing. `raw_bold` is the image that `bold` was made from, if it is at hand.
    """

    name: str
    subject: str
    session: str
    run: str
    space: str
    bold: str
    sidecars: tuple[str, ...]
    events: str
    confounds: str | None
    confounds_sidecar: str | None
    mask: str | None
    raw_bold: str | None = None
    #: Of a first-level model. `bold` is then an image on their grid, and `events` their table.
    betas: BetaFiles | None = None


@dataclass(frozen=True, kw_only=True)
class RunSource(RunFiles):
    """A run's files and size.

    `shape` is (x, y, z, scans), and `affine` (4, 4) maps voxels to millimetres. `n_trials` and
    `classes` describe the events after merging.
    """

    shape: tuple[int, ...]
    affine: tuple[tuple[float, ...], ...]
    tr_s: float
    n_trials: int
    classes: tuple[str, ...]
    #: As in the run's `Header`.
    kind: str = "volume"
    places: str = ""

    def has_grid_of(self, other: "RunSource") -> bool:
        rows = zip(self.affine, other.affine, strict=True)
        close = all(abs(a - b) <= 1e-3 for pair in rows for a, b in zip(*pair, strict=True))
        return close and self.shape[:3] == other.shape[:3] and self.places == other.places

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "RunSource":
        """Undo `dataclasses.asdict`, also after JSON has turned tuples into lists."""
        return cls(**{name: _frozen(value) for name, value in fields.items()})


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return BetaFiles(**{name: _frozen(each) for name, each in value.items()})
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class SourceFiles:
    """What is read of one run. `reference` is an image whose grid the run is moved to."""

    bold: str
    sidecars: Sequence[str] = ()
    mask: str | None = None
    confounds: str | None = None
    confounds_sidecar: str | None = None
    reference: str | None = None
    events: str = ""
    betas: BetaFiles | None = None
