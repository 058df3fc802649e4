"""The voxels that the forest selector found important."""

import numpy as np

from chronobold.features.options import FeatureOptions
from chronobold.io.nifti import iter_volumes, read_grid
from chronobold.layout import slug
from chronobold.plan.study_plan import selector_name
from chronobold.report import blocks as b
from chronobold.report.brain import slice_figure
from chronobold.report.results import Results, read_frame


def section(results: Results) -> b.Section:
    users: dict[str, list[str]] = {}
    for method, options in results.config["methods"].items():
        if options["features"]["method"] == "forest":
            selector = selector_name(FeatureOptions(**options["features"]))
            users.setdefault(selector, []).append(method)
    blocks: list[b.Block] = []
    for roi in results.rois:
        for selector, methods in users.items():
            blocks += _arbitrary_voxels(results, roi, selector, methods)
            blocks.append(_picture(results, roi, selector, methods))
    return b.Section("Voxel importance", blocks)


def _arbitrary_voxels(
    results: Results, roi: str, selector: str, methods: list[str]
) -> list[b.Block]:
    paths = (results.layout.of_selector("folds.csv", u, slug(roi), selector) for u in results.units)
    folds = [read_frame(path).query("n_voxels < n_available") for path in paths]
    count = sum((each["lowest_score"] <= 0).sum() for each in folds)
    text = (
        f"In {b.counted(count, 'fold')} of {b.listing(methods)}{results.in_roi(roi)}, the forest "
        "found fewer important voxels than were to be kept, so some were kept for no reason. "
        "Keep fewer, or raise `features.n_trees`."
    )
    return [b.Text(text, "warning")] if count else []


def _picture(results: Results, roi: str, selector: str, methods: list[str]) -> b.Picture:
    unit = results.units[0]
    scores, chosen = (
        results.layout.of_selector(f"{kind}.nii.gz", unit, slug(roi), selector)
        for kind in ("scores", "chosen")
    )
    maps = {
        "importance": np.maximum(sum(iter_volumes(scores)), 0),
        "folds that kept it": np.asarray(sum(iter_volumes(chosen)), float),
    }
    figure = slice_figure(
        maps, read_grid(scores), results.mean_images[unit], "value / peak", True, 0.1
    )
    figure.axes[-1].set_ylim(0, 1)  # the colour bar
    caption = (
        f"The selector of {b.listing(methods)}{results.in_roi(roi)}, on {unit}: what the forest "
        "loses on its out-of-bag training trials when a voxel is shuffled, averaged over the "
        "folds, and how often each voxel was kept. Shown above 10% of the peak. It is no test: "
        "some voxels lead even in noise. Each fold's map is in the features/ folder."
    )
    return b.Picture(f"importance_roi-{slug(roi)}_features-{selector}", figure, caption)
