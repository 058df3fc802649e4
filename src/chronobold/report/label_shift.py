"""What the label shift gains, and the network's learning curves and saliency maps."""

import numpy as np
from pandas import DataFrame

from chronobold.io.layout import detail_file, slug
from chronobold.report import blocks as b
from chronobold.report import shift_search
from chronobold.report.blocks import BLUE, GREY, ORANGE, WIDTH, panels, percent_axis, short
from chronobold.report.results import Results, read_frame

_SHOWN_ABOVE = 0.5  # of the peak: a gradient's size is nowhere zero


def _network_blocks(results: Results) -> list[b.Block]:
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
    stems = {name: detail_file(folder, "saliency") for name, folder in folders.items()}
    maps = {name: results.maps(stem, roi).mean(axis=0) for name, stem in stems.items()}
    figure = results.draw(maps, roi, "saliency / peak", own_scales=True, shown_above=_SHOWN_ABOVE)
    figure.axes[-1].set_ylim(_SHOWN_ABOVE, 1)  # the colour bar
    caption = (
        f"The saliency of {method}{results.in_roi(roi)}: how strongly each voxel moves the "
        f"network's output, averaged over the classes and the test scans of {_owner(results)}, and "
        "shown above half of its peak. It has no sign, and is no test."
    )
    return b.Picture(f"saliency_roi-{slug(roi)}_method-{slug(method)}", figure, caption)


def _owner(results: Results) -> str:
    return "the group" if results.config["cv"]["scheme"] == "subject" else results.units[0]


_BASELINES = {"zero": "", "linear": "LDA beside ", "linearzero": "LDA beside "}


def label_shift_section(results: Results) -> b.Section:
    methods = results.methods_of_type("scanwise", "cnn")
    if not methods:
        return b.Section("Label shift", [])
    blocks = []
    for roi in results.rois:
        blocks += _against_baselines(results, roi)
    if any(results.config["methods"][name]["shift_s"] == "optimal" for name in methods):
        only = results.config["label_shift"]["roi"]
        for roi in [only] if only else results.rois:
            blocks += shift_search.blocks(results, roi)
    return b.Section("Label shift", blocks + _network_blocks(results))


def _scores(results: Results, roi: str) -> DataFrame:
    """With a `name` for each row, and each baseline directly after its method."""
    rows = results.table("label_shift_scores", roi=roi).copy()
    # Where there is no baseline at all, the empty column has been read as numbers.
    rows["baseline"] = rows["baseline"].fillna("")
    rows["name"] = [
        _BASELINES.get(baseline, "") + method + (", zero shift" if "zero" in baseline else "")
        for method, baseline in zip(rows["method"], rows["baseline"], strict=True)
    ]
    return rows


def _against_baselines(results: Results, roi: str) -> list[b.Block]:
    rows, several = _scores(results, roi), len(results.subjects) > 1
    score = results.score_name
    columns = {
        "name": ("Decoder", str),
        "shift_s": ("Shift (s)", b.number),
        "balanced_accuracy": (f"Trial {score}", b.percent),
        "scan_balanced_accuracy": (f"Scan {score}", b.percent),
        "gain": ("The method's lead (points)", b.points),
    }
    interval = {"gain_ci_low": ("95% from", b.points), "gain_ci_high": ("to", b.points)}
    caption = (
        f"Methods that classify single scans{results.in_roi(roi)}, and their baselines on the same "
        f"trials, folds and {results.noun}. A test trial's scans are chosen by timing alone; where "
        "each has one, the two scores are equal. From label_shift_scores.csv."
    )
    blocks: list[b.Block] = [_picture(results, roi, rows)] if (rows["baseline"] != "").any() else []
    if not several:
        return [*blocks, b.table(rows, columns | interval, caption)]
    means = rows.groupby("name", sort=False)[list(columns)[1:]].mean().reset_index()
    by_subject = b.table(rows, {"subject": ("Subject", str)} | columns | interval)
    return [
        *blocks,
        b.table(means, columns, f"{caption} Means over subjects."),
        b.Folded(f"Each subject's scores{results.in_roi(roi)}", [by_subject]),
    ]


def _picture(results: Results, roi: str, rows: DataFrame) -> b.Picture:
    groups = list(rows.groupby("name", sort=False))
    figure, (axes,) = panels(1, 1, 0.9 + 0.3 * len(groups))
    figure.set_figwidth(0.8 * WIDTH)
    for place, (_, own) in enumerate(groups):
        scores = own["balanced_accuracy"]
        shade = ORANGE if "zero" in own["baseline"].iloc[0] else BLUE
        axes.barh(place, scores.mean(), height=0.7, color=shade, alpha=0.45)
        if len(scores) > 1:
            offsets = np.linspace(-0.22, 0.22, len(scores))
            axes.plot(scores, place + offsets, "o", color=shade, ms=3, clip_on=False)
    chance = results.table("summary", roi=roi)["balanced_chance"].mean()
    axes.axvline(chance, color=GREY, ls="--", lw=1)
    axes.set_yticks(range(len(groups)), [short(name, 48) for name, _ in groups])
    axes.set(xlim=(0, 1), ylim=(len(groups) - 0.5, -0.5), xlabel=f"Trial {results.score_name}")
    percent_axis(axes.xaxis)
    dots = " Dots are subjects." if len(results.subjects) > 1 else ""
    caption = (
        f"With the label shift (blue) and without it (orange){results.in_roi(roi)}.{dots} The "
        "dashed line is chance. Zero shift can beat chance where trials are long, or where like "
        "trials follow each other."
    )
    return b.Picture(f"label_shift_gain_roi-{slug(roi)}", figure, caption)
