"""The configuration: one typed model, made of each stage's settings."""

from dataclasses import dataclass, field
from typing import Any

from chronobold.download.options import DownloadOptions
from chronobold.features.options import FeatureOptions
from chronobold.folds.options import CvOptions
from chronobold.inference.options import InferenceOptions
from chronobold.ingest.options import DatasetOptions, EventOptions
from chronobold.label_shift.options import ShiftOptions
from chronobold.learning_curve.options import CurveOptions
from chronobold.models.options import ModelOptions
from chronobold.options import Count, Natural, option
from chronobold.papers.options import LoulaOptions, PaperOptions
from chronobold.preprocess.options import PreprocessOptions
from chronobold.rois.options import RoiOptions
from chronobold.simulate.options import SimulationOptions

CONFIG_VERSION = 1
DEFAULT_METHODS = ("joint", "time_domain", "lss", "lsa", "spatiotemporal")


@dataclass(frozen=True)
class MethodOptions:
    """`params` are the decoder's options that the user set; `features` are the ones in force."""

    type: str
    features: FeatureOptions
    params: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Config(DatasetOptions):
    """A whole analysis."""

    config_version: Count = option(CONFIG_VERSION, "The version of the config format.")
    output_dir: str = option("results", "Where the results go.")
    seed: Natural = option(0, "Seeds everything that is random.")
    events: EventOptions = option(EventOptions(), "Which events are decoded.")
    preprocess: PreprocessOptions = option(PreprocessOptions(), "How runs are cleaned.")
    rois: dict[str, RoiOptions] = option({"brain": RoiOptions()}, "Regions of interest, by name.")
    features: FeatureOptions = option(FeatureOptions(), "Voxel selection inside each fold.")
    cv: CvOptions = option(CvOptions(), "The folds.")
    label_shift: ShiftOptions = option(ShiftOptions(), "The search for `shift_s: optimal`.")
    methods: dict[str, MethodOptions] = option(
        {},
        "Methods by the name of their result. Each takes `type` (default: its name), its own "
        f"`features`, and its type's options. Default: {', '.join(DEFAULT_METHODS)}.",
    )
    learning_curve: CurveOptions = option(CurveOptions(), "Accuracy against training data.")
    permutations: Natural = option(0, "How many relabellings give each score its `p_value`.")
    inference: InferenceOptions = option(InferenceOptions(), "How the statistics are done.")
    models: ModelOptions = option(ModelOptions(), "Saved models, and trials without labels.")
    paper: PaperOptions = option(PaperOptions(), "Published figures to show beside ours.")
    download: DownloadOptions = option(DownloadOptions(), "A dataset to fetch, for `bids_dir`.")
    loula_simulation: LoulaOptions = option(LoulaOptions(), "The simulation of Loula et al.")
    simulation: SimulationOptions = option(SimulationOptions(), "Used without a `bids_dir`.")
