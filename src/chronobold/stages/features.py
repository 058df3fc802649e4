"""The features job: scores and chosen voxels for each fold."""

from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.bins import bin_size
from chronobold.core.folds import Fold
from chronobold.evaluation.steps import SelectFeatures, Training
from chronobold.evaluation.study import Study
from chronobold.io.layout import selector_name
from chronobold.io.maps import write_maps
from chronobold.io.results import write_csv
from chronobold.methods.features.selection import FeatureOptions, Selection
from chronobold.stages.forking import forked_map
from chronobold.stages.stage import Plan, Stage


@dataclass(frozen=True)
class Selector:
    options: FeatureOptions
    seed: int


def write_features(
    study: Study,
    selector: Selector,
    n_jobs: int,
    scores_file: str,
    chosen_file: str,
    table_file: str,
) -> Array:
    """Both images have a volume for each fold. Returns which voxels are chosen: (folds, voxels)."""
    inner, outer = (n_jobs, 1) if selector.options.method == "forest" else (1, n_jobs)
    step = SelectFeatures(selector.options, selector.seed, inner)

    def choose(fold: Fold) -> Selection:
        return step.select(Training.of(fold, study.runs, study.labels, study.target))

    selections = list(forked_map(choose, study.folds, outer))
    scores = np.array([each.scores for each in selections], np.float32)
    chosen = np.array([each.chosen for each in selections], np.int32)
    write_maps(scores_file, scores, study.space)
    write_maps(chosen_file, chosen, study.space)
    rows = [
        {
            "fold": fold.index,
            "n_available": len(each.chosen),
            "n_voxels": np.count_nonzero(each.chosen),
            "lowest_score": each.scores[each.chosen > 0].min(),
            "highest_score": each.scores.max(),
        }
        for fold, each in zip(study.folds, selections, strict=True)
    ]
    write_csv(table_file, rows)
    return chosen > 0


def _settings(plan: Plan, selector: str) -> Selector:
    options = plan.selectors[selector]
    return Selector(options, plan.config.seed if options.method == "forest" else 0)


def prepared(plan: Plan, unit: str, roi: str, method: str) -> dict[str, str]:
    options, found = plan.features(method), {}
    where = (unit, roi, selector_name(options))
    if options.learns_from_labels:
        found["chosen"] = plan.layout.of_selector(f"chosen{plan.map_extension}", *where)
    decoder, first = plan.decoders[method], plan.runs(unit)[0]
    has_bins = decoder.bins_scans and bin_size(first.shape[3], first.tr_s) > 1
    if options.method == "pca" or (decoder.uses_kernel and options.keeps_voxels and not has_bins):
        found["kernel"] = plan.layout.of_selector("kernel.nii", *where)
    return found


def _notes(plan: Plan) -> list[str]:
    names = [f"features-{name}_notes.csv" for name in plan.selectors if name != "none"]
    return [path for name in names for path in plan.roi_files("features", name)]


STAGE = Stage(
    settings={"features": _settings},
    prepared=prepared,
    notes=_notes,
    sections={620: "chronobold.report.maps:importance_section"},
)
