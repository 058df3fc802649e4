"""What a stage of the workflow declares, and the list of the stages."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

from chronobold.core.errors import InputError

if TYPE_CHECKING:
    from chronobold.stages.plan import Plan as Plan
else:
    Plan = Any  # the workflow hands it down, and no job needs its code

#: Each is a module here with a `STAGE`, and a file in workflow/rules/.
#: A rule may name those of earlier stages.
NAMES = (
    "dataset",
    "ingest",
    "preprocess",
    "localiser",
    "rois",
    "folds",
    "controls",
    "features",
    "label_shift",
    "shift_baselines",
    "windows",
    "lending",
    "decode",
    "glm",
    "betas",
    "rsa",
    "questions",
    "pairs",
    "learning_curve",
    "inference",
    "regions",
    "timecourse",
    "models",
    "multiverse",
    "summary",
    "tables",
    "comparisons",
    "groups",
    "behaviour",
    "searchlight",
    "group_maps",
    "papers",
    "report",
)

#: A rule's inputs by name, each a path or several.
Inputs = Mapping[str, str | list[str]]
Files = Callable[[Plan], list[str]]


class Wildcards(Protocol):
    """What a job's file names say of it. A rule has only some of these."""

    unit: str
    roi: str
    method: str
    baseline: str


def _no_files(plan: Plan) -> list[str]:
    return []


@dataclass(frozen=True, kw_only=True)
class Stage:
    """All that the config, the plan and the report need to know of a stage."""

    #: Its sections of the config, by key: `option(MyOptions(), "What they are for.")`.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: What its rules get from `settings(name)`, as frozen dataclasses. Nothing else reruns them.
    #: Each function also gets the slug of the job's ROI, selector or method, if the rule gives one.
    settings: Mapping[str, Callable[[Plan, str], object]] = field(default_factory=dict)
    #: What it refuses before any job, once the dataset is known.
    check: Callable[[Plan], list[InputError]] = lambda _: []
    #: What it adds to the inputs of a decoding job, given the unit, the ROI and the method.
    prepared: Callable[[Plan, str, str, str], Inputs] = lambda *_: {}
    #: What it makes for each subject, and then for the study, under this config.
    unit_targets: Files = _no_files
    study_targets: Files = _no_files
    #: The files with its jobs' warnings, and any other file that its sections read.
    notes: Files = _no_files
    drawn: Files = _no_files
    #: Whether it has nothing to do where no whole ROI is decoded.
    needs_whole_rois: bool = False
    #: Its sections of the report, by their place from 0 to 999: "module:function".
    sections: Mapping[int, str] = field(default_factory=dict)


@cache
def stages() -> list[Stage]:
    return [import_module(f"chronobold.stages.{name}").STAGE for name in NAMES]


def working(plan: Plan) -> list[Stage]:
    """The stages that have something to do."""
    decodes = bool(plan.rois and plan.methods)
    return [stage for stage in stages() if decodes or not stage.needs_whole_rois]


def files(plan: Plan, kind: str) -> list[str]:
    """Every stage's "unit_targets", "study_targets", "notes" or "drawn"."""
    return [path for stage in working(plan) for path in getattr(stage, kind)(plan)]


@cache
def settings(plan: Plan, name: str, slug: str = "all") -> object:
    return next(stage.settings[name] for stage in stages() if name in stage.settings)(plan, slug)
