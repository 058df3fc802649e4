"""The network's learning curves and saliency maps, with those of its twin at zero shift."""

import numpy as np

from chronobold.io.nifti import iter_volumes, read_grid
from chronobold.layout import detail_file, slug
from chronobold.report import blocks as b
from chronobold.report.brain import slice_figure
from chronobold.report.results import Results, read_frame
from chronobold.report.style import BLUE, GREY, ORANGE, panels, percent_axis

_SHOWN_ABOVE = 0.5  # of the peak: a gradient's size is nowhere zero


def blocks(results: Results) -> list[b.Block]:
    found: list[b.Block] = []
    for roi in results.rois:
        for method in results.methods_of_type("cnn"):
            folders = _folders(results, roi, method)
            pictures = [draw(results, roi, method, folders) for draw in (_learning, _saliency)]
            found += [b.Folded(f"{method}{results.in_roi(roi)}", pictures)] if found else pictures
    return found


def _folders(results: Results, roi: str, method: str) -> dict[str, str]:
    """The first unit's details of the method and, if this config has it, of its zero shift."""
    layout, where = results.layout, (results.units[0], slug(roi))
    folders = {"shifted": layout.of_method("details", *where, slug(method))}
    rows = results.table("label_shift_scores", roi=roi, method=method, baseline="zero")
    if not len(rows):
        return {method: folders["shifted"]}
    own = layout.of_method("baseline-zero_details", *where, slug(method), "label_shift")
    # A method of the user's may have stood in for the baseline.
    twins = read_frame(layout.top("label_shift_scores.csv"), ["same_as"])["same_as"]
    twin = twins[rows.index[0]]
    return folders | {
        "zero shift": layout.of_method("details", *where, slug(twin)) if twin else own
    }


def _learning(results: Results, roi: str, method: str, folders: dict[str, str]) -> b.Picture:
    figure, (left, right) = panels(2, 2, 2.8)
    stops_early = False
    for (name, folder), shade in zip(folders.items(), (BLUE, ORANGE), strict=False):
        rows = read_frame(detail_file(folder, "learning.csv"))
        left.plot([], color=shade, label=name)
        for _, fold in rows.groupby("fold"):
            kept = fold[fold["kept"] == 1]
            for axes, column in ((left, "loss"), (right, "accuracy")):
                axes.plot(fold["epoch"], fold[column], ".--", color=shade, lw=0.8, ms=2, alpha=0.6)
                if (held_out := f"held_out_{column}") in fold:
                    stops_early = True
                    axes.plot(fold["epoch"], fold[held_out], color=shade, lw=1.1)
                    axes.plot(kept["epoch"], kept[held_out], "o", color=shade, ms=4)
    left.plot([], color=GREY, ls="--", label="training")
    if stops_early:
        left.plot([], color=GREY, label="held out")
    # An overfitted network's held-out loss grows without bound, and would flatten the rest.
    top = min(left.get_ylim()[1], 3 * np.log(len(results.classes)))
    left.set(ylabel="Cross-entropy", ylim=(0, top))
    right.set(ylabel="Balanced scan accuracy", ylim=(0, 1.02))
    percent_axis(right.yaxis)
    for axes in (left, right):
        axes.set_xlabel("Epoch")
        axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside right upper")
    caption = f"How {method} learnt{results.in_roi(roi)}, in each fold of {_owner(results)}. " + (
        "Held-out scans come from the training side, and dots mark the epochs that were kept."
        if stops_early
        else "No scans were held out, so these curves cannot show overfitting."
    )
    return b.Picture(f"cnn_learning_roi-{slug(roi)}_method-{slug(method)}", figure, caption)


def _saliency(results: Results, roi: str, method: str, folders: dict[str, str]) -> b.Picture:
    paths = {name: detail_file(folder, "saliency.nii.gz") for name, folder in folders.items()}
    maps = {name: np.mean(list(iter_volumes(path)), axis=0) for name, path in paths.items()}
    grid, under = read_grid(next(iter(paths.values()))), results.mean_images[results.units[0]]
    figure = slice_figure(maps, grid, under, "saliency / peak", True, _SHOWN_ABOVE)
    figure.axes[-1].set_ylim(_SHOWN_ABOVE, 1)  # the colour bar
    caption = (
        f"The saliency of {method}{results.in_roi(roi)}: how strongly each voxel moves the "
        f"network's output, averaged over the classes and the test scans of {_owner(results)}, and "
        "shown above half of its peak. It has no sign, and is no test."
    )
    return b.Picture(f"saliency_roi-{slug(roi)}_method-{slug(method)}", figure, caption)


def _owner(results: Results) -> str:
    return "the group" if results.config["cv"]["scheme"] == "subject" else results.units[0]
