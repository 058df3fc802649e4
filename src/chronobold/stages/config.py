"""The configuration: one typed model, made of each stage's settings."""

from dataclasses import asdict, dataclass, fields, make_dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from annotated_types import Le

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.options import Count, Natural, Permutations, documented_fields, option
from chronobold.datasets.download import DownloadOptions
from chronobold.datasets.first_level.options import FirstLevelOptions
from chronobold.datasets.options import DatasetOptions, EventOptions
from chronobold.datasets.rois import RoiOptions
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.evaluation.schemes import CvOptions
from chronobold.evaluation.study import MethodOptions
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import decoder_class
from chronobold.methods.scans.search import ShiftOptions
from chronobold.stages.stage import stages

CONFIG_VERSION = 1
MOST_NAMED = {"rois": 1000, "methods": 200, "analyses": 500}
DEFAULT_METHODS = ("joint", "time_domain", "lss", "lsa", "spatiotemporal")


@dataclass(frozen=True, kw_only=True)
class Common(DatasetOptions):
    """The dataset and its cleaning, on which every analysis stands."""

    config_version: Count = option(CONFIG_VERSION, "The version of the config format.")
    output_dir: str = option("results", "Where the results go.", stages=["report"])
    seed: Annotated[Natural, Le(2**32 - 1)] = option(
        0, "Seeds everything that is random.", stages=["decode", "inference", "summary"]
    )
    preprocess: PreprocessOptions = option(
        PreprocessOptions(), "How runs are cleaned.", stages=["preprocess"]
    )
    first_level: FirstLevelOptions = option(
        FirstLevelOptions(),
        "Betas that another tool estimated, in place of runs.",
        stages=["preprocess"],
    )
    download: DownloadOptions = option(
        DownloadOptions(), "A dataset to fetch, for `bids_dir`.", stages=["dataset"]
    )
    simulation: SimulationOptions = option(
        SimulationOptions(), "Used without a `bids_dir`.", stages=["dataset"]
    )


@dataclass(frozen=True, kw_only=True)
class _Question:
    """The part of an analysis that several stages read."""

    events: EventOptions = option(
        EventOptions(), "Which events are decoded.", stages=["ingest", "folds"]
    )
    rois: dict[str, RoiOptions] = option(
        {"brain": RoiOptions()},
        f"Regions of interest, by name. At most {MOST_NAMED['rois']:,}.",
        stages=["rois"],
    )
    features: FeatureOptions = option(
        FeatureOptions(), "Voxel selection inside each fold.", stages=["features", "decode"]
    )
    cv: CvOptions = option(CvOptions(), "The folds.", stages=["folds"])
    label_shift: ShiftOptions = option(
        ShiftOptions(), "The search for `shift_s: optimal`.", stages=["label_shift"]
    )
    methods: dict[str, MethodOptions] = option(
        {},
        "Methods by the name of their result. Each takes `type` (default: its name), its own "
        f"`features`, and its type's options. At most {MOST_NAMED['methods']}. "
        f"Default: {', '.join(DEFAULT_METHODS)}; `pattern` with `first_level`, and `lsa` with "
        "`events.pool`.",
        stages=["decode"],
    )
    decode: bool = option(
        True,
        "Whether the `methods` decode in the ROIs. Without that, an analysis has only its other "
        "questions, such as `rsa`.",
        stages=["decode"],
    )
    multiverse: dict[str, Any] | Literal["standard"] | None = option(
        None,
        "Values to try in every combination, by keys such as `preprocess.high_pass_s`, "
        "`features.n_voxels` or `methods.lss.cost`; or `standard`. At most 2,000 specifications.",
        stages=["multiverse"],
    )
    permutations: Permutations = option(
        0,
        "How many relabellings give each score its `p_value`.",
        stages=["inference", "regions", "searchlight", "timecourse"],
    )


if TYPE_CHECKING:

    @dataclass(frozen=True, kw_only=True)
    class Analysis(_Question):
        def __getattr__(self, section: str) -> Any: ...

else:
    _OWN = [(key, type(o.default), o) for stage in stages() for key, o in stage.options.items()]
    Analysis = make_dataclass("Analysis", _OWN, bases=(_Question,), frozen=True, kw_only=True)
    Analysis.__doc__ = "Which trials train and which test, on what, and with which methods."
    Analysis.__module__ = __name__


@dataclass(frozen=True, kw_only=True)
class Config(Analysis, Common):
    """One analysis of one dataset or, with `analyses`, what several have in common."""

    analyses: dict[str, Any] = option(
        {},
        "Several analyses by name. Each is merged over the rest of the config, and may change "
        f"anything but the dataset and `seed`. At most {MOST_NAMED['analyses']}.",
    )


COMMON_KEYS = tuple(each.name for each in fields(Common))
#: What an analysis cannot change.
FIXED_KEYS = (*(key for key in COMMON_KEYS if key != "preprocess"), "analyses", "loula_simulation")


def full_settings(config: Config) -> dict[str, Any]:
    """The config with every default written out, in the form that `check_config` reads."""
    settings = asdict(replace(config, analyses={}))
    del settings["analyses"]
    if config.bids_dir:
        del settings["simulation"], settings["download"], settings["loula_simulation"]
    for name, method in config.methods.items():
        decoder = decoder_class(method.type)(**method.params)
        options = {f.name: getattr(decoder, f.name) for f in documented_fields(type(decoder))}
        features = asdict(method.features)
        settings["methods"][name] = {"type": method.type, **options, "features": features}
    if not config.analyses:
        return settings
    # Each analysis is written out whole, so nothing may be left that would merge into it.
    kept = {*COMMON_KEYS, "events"}
    if all(analysis.rois.keys() >= config.rois.keys() for analysis in config.analyses.values()):
        kept.add("rois")
    analyses = {
        name: {k: v for k, v in full_settings(each).items() if k not in FIXED_KEYS}
        for name, each in config.analyses.items()
    }
    for name, each in config.analyses.items():
        if each.preprocess == config.preprocess:
            del analyses[name]["preprocess"]
    return {key: value for key, value in settings.items() if key in kept} | {"analyses": analyses}
