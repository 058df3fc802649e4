"""Settings that are each valid, and cannot be combined. The dataset is not yet known."""

import os
from collections.abc import Callable
from dataclasses import fields

from chronobold.io.formats import kind_of
from chronobold.io.models import SAVABLE, can_be_saved
from chronobold.methods.learn.classifiers import ClassifierOptions
from chronobold.methods.learn.regression import RegressorOptions
from chronobold.methods.registry import METHODS, decoder_class
from chronobold.stages.config import Config
from chronobold.workflow.without_scans import check_scans

#: Takes a problem and its remedy.
Refuse = Callable[[str, str], None]


def check_compatibility(refuse: Refuse, config: Config) -> None:
    _check_folders(refuse, config)
    _check_loula_simulation(refuse, config)
    _check_target(refuse, config)
    check_scans(refuse, config)
    _check_regions(refuse, config)
    _check_timecourse(refuse, config)
    _check_without_decoding(refuse, config)
    refits = bool(config.permutations or config.learning_curve.n_repeats)
    if conflict := config.label_shift.conflict(list(config.rois), refits):
        refuse(*conflict)
    for name, method in config.methods.items():
        decoder = decoder_class(method.type)(**method.params)
        if remedy := decoder.unavailable():
            refuse(f"`methods.{name}` needs a package that is not installed.", remedy)
        if decoder.needs_voxels and not method.features.keeps_voxels:
            refuse(
                f"`methods.{name}` needs voxels, which `features: {method.features.method}` mixes.",
                "Give it `features: none` or `anova`.",
            )
        if decoder.needs_regions and method.features.method == "pca":
            refuse(
                f"`methods.{name}` works on regions, which `features: pca` mixes.",
                "Give it `features: none`, `anova` or `supervoxel`.",
            )
        is_table = _is_table(config) or (
            not config.bids_dir and config.simulation.format == "regions"
        )
        undivided = [roi for roi, options in config.rois.items() if not options.has_regions]
        if (
            undivided
            and not is_table
            and (decoder.needs_regions or method.features.method == "supervoxel")
        ):
            refuse(
                f"`methods.{name}` works on regions, and the ROI '{undivided[0]}' has none.",
                "Give every ROI an `atlas`, several `spheres` or a list of masks.",
            )
    decoders = (decoder_class(method.type)(**method.params) for method in config.methods.values())
    if (config.models.save or config.events.unknown) and not any(map(can_be_saved, decoders)):
        problem = "`models.save` and `events.unknown` need a method that can be saved."
        refuse(problem, f"Add one of these: {SAVABLE}.")
    if config.cv.is_within_run and config.preprocess.scaling == "psc_rest":
        refuse(
            "`scaling: psc_rest` takes one baseline from a whole run, which would tie the two "
            "sides of folds inside that run.",
            "Use `scaling: psc`, or leave out whole runs.",
        )
    paths = [path for roi in config.rois.values() for path in roi.paths]
    has_localiser = any(roi.localiser for roi in config.rois.values())
    if config.cv.scheme == "subject" and (has_localiser or any("{subject}" in p for p in paths)):
        refuse(
            "Across subjects every subject needs the same voxels, but an ROI holds `{subject}` or "
            "has a `localiser`.",
            "Use one image for all, in the space that they share.",
        )


#: A method's options that only classes use, and those that only numbers and angles use.
_OF_CLASSES = (
    *(each.name for each in fields(ClassifierOptions)),
    "temporal",
    "pool_repeats",
    "weigh_voxels",
)
_OF_VALUES = tuple(each.name for each in fields(RegressorOptions))


def _is_table(config: Config) -> bool:
    return bool(config.seg) or kind_of(config.first_level.pattern) == "regions"


def _check_target(refuse: Refuse, config: Config) -> None:
    column = config.events.target
    for name, method in config.methods.items():
        decoder = decoder_class(method.type)
        if column and not decoder.predicts_values:
            able = ", ".join(kind for kind in METHODS if decoder_class(kind).predicts_values)
            refuse(f"`methods.{name}` cannot predict `events.target`.", f"These can: {able}.")
            continue
        defaults = decoder().get_params()
        for key in _OF_CLASSES if column else _OF_VALUES:
            if key in method.params and method.params[key] != defaults[key]:
                needs = "classes" if column else "`events.target`"
                remedy = "A `classifier` predicts classes, and a `regressor` numbers and angles."
                refuse(f"`methods.{name}.{key}` needs {needs}.", f"Leave it out. {remedy}")
    if not column:
        return
    if config.loula_simulation.n_repetitions or config.paper.figures:
        refuse("`loula_simulation` and `paper` need classes.", "Leave out `events.target`.")
    is_planted = config.simulation.target != "classes" and column == "value"
    if config.bids_dir is None and (config.download.dataset or not is_planted):
        refuse(
            f"`events.target` is '{column}', and the study will have no such column.",
            "Add `bids_dir`, or set `simulation.target` and name its column, `value`.",
        )


def _check_regions(refuse: Refuse, config: Config) -> None:
    if not config.bids_dir and (
        config.groups.column or any(r.localiser for r in config.rois.values())
    ):
        refuse("`groups` and an ROI's `localiser` need a dataset of your own.", "Add `bids_dir`.")
    selectors = [config.features, *(method.features for method in config.methods.values())]
    if config.events.target and any(selector.contrast for selector in selectors):
        refuse("`features.contrast` weighs classes, and `events.target` has none.", "Use `anova`.")
    atlases = [name for name, roi in config.rois.items() if roi.each]
    for name in atlases:
        if not (config.rois[name].has_regions or _is_table(config)):
            remedy = "Give it an `atlas`, several `spheres` or a list of masks."
            refuse(f"`rois.{name}` has no regions for `each` to score.", remedy)
        for other in (other for other in config.rois if other.startswith(f"{name}.")):
            refuse(f"In the tables, the ROI '{other}' could be a region of '{name}'.", "Rename it.")
    if not atlases:
        return
    apart = "Use it in another of the `analyses`."
    for name, method in config.methods.items():
        decoder = decoder_class(method.type)(**method.params)
        if decoder.needs_regions or method.features.method == "supervoxel":
            refuse(
                f"`methods.{name}` combines regions, and `each` gives it a single region.", apart
            )
    if config.label_shift.roi:
        refuse("With `each`, every region fits its own shift, and not `label_shift.roi`'s.", apart)
    wholes = {
        "learning_curve": config.learning_curve.n_repeats,
        "models.save": config.models.save,
        "events.unknown": config.events.unknown,
    }
    for key in (key for key, is_set in wholes.items() if is_set and atlases == list(config.rois)):
        refuse(f"`{key}` is for whole ROIs, and there is none.", "Add an ROI without `each`.")


def _check_without_decoding(refuse: Refuse, config: Config) -> None:
    if config.decode:
        return
    asked = {
        "learning_curve": config.learning_curve.n_repeats,
        "models.save": config.models.save,
        "events.unknown": config.events.unknown,
        "searchlight.patterns": config.searchlight.patterns,
        "paper": config.paper.figures,
    }
    for key in (key for key, is_set in asked.items() if is_set):
        refuse(f"`{key}` needs decoding, and `decode` is false.", "Leave one of them out.")


def _check_timecourse(refuse: Refuse, config: Config) -> None:
    options, cv = config.timecourse, config.cv
    if not options.enabled:
        return
    times = [*options.range_s, *(options.evidence_from_s or ())]
    is_outside = min(times) < 0 or max(times) > cv.gap_s or options.estimate == "deconvolved"
    if cv.scheme == "trial" and is_outside:
        refuse(
            "Under `cv.scheme: trial` a test trial owns only the scans from its onset to "
            "`cv.gap_s`, which is too little for this `timecourse`.",
            "Use `cv: block`, or `estimate: scans` with times from 0 to `cv.gap_s`.",
        )
    if options.estimate == "deconvolved" and "similarity" in options.questions:
        problem = (
            "`timecourse.estimate: deconvolved` is learnt in folds, and `similarity` has none."
        )
        refuse(problem, "Use `estimate: scans`, or `timecourse.methods: [lss]`.")
    if config.events.target and options.classifier != "logistic":
        refuse("`timecourse.classifier` needs classes.", "Leave it out: a ridge predicts a target.")
    if options.methods:
        if config.label_shift.roi and len(config.rois) > 1:
            problem = "Over time every ROI fits its own shift, and not `label_shift.roi`'s."
            refuse(problem, "Leave out `label_shift.roi` or `timecourse.methods`.")
        return
    undivided = (roi.each or not (roi.has_regions or config.seg) for roi in config.rois.values())
    if config.features.method == "supervoxel" and any(undivided):
        refuse(
            "`timecourse` takes the top-level `features`, and supervoxels need regions.",
            "Give every ROI an `atlas` and no `each`, or give the supervoxels to a method alone.",
        )


def _check_loula_simulation(refuse: Refuse, config: Config) -> None:
    if not config.loula_simulation.n_repetitions:
        return
    if config.bids_dir or config.download.dataset:
        refuse("`loula_simulation` uses no dataset, and one is given.", "Leave one out.")
    for name, method in config.methods.items():
        decoder = decoder_class(method.type)(**method.params)
        needs = (decoder.needs_voxels, decoder.needs_regions, decoder.needs_shift)
        if any(needs) or method.features.method != "none":
            refuse(
                f"`methods.{name}` needs a stage or an anatomy that `loula_simulation` lacks.",
                "Set `features: none`, and use methods that need no grid, regions or label shift.",
            )


def _check_folders(refuse: Refuse, config: Config) -> None:
    for key in ("bids_dir", "derivatives_dir", "output_dir"):
        path = getattr(config, key)
        if path is not None and (not path.strip() or "{" in path or "}" in path):
            refuse(
                f"`{key}` is empty or holds a brace, which Snakemake reads as a wildcard.",
                "Give a folder without braces; a symbolic link to it will do.",
            )
    if config.bids_dir is None:
        # Otherwise a forgotten line would pass simulated results off as the user's.
        meant_for_data = ("derivatives_dir", "task", "space", "sessions", "runs", "exclude")
        for key in (key for key in meant_for_data if getattr(config, key)):
            refuse(f"`{key}` is set, but `bids_dir` is not.", "Add `bids_dir`.")
        return
    for key in ("bids_dir", "derivatives_dir"):
        path = getattr(config, key)
        if path and _real(path) == _real(config.output_dir):
            refuse(
                f"`output_dir` is the same folder as `{key}`, and inputs are never written to.",
                "Choose another, such as `derivatives/chronobold` inside the dataset.",
            )


def _real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))
