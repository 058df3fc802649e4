"""The label shift: what it gains over no shift, how it was found, and what the network learnt."""

from typing import Any

import numpy as np

from chronobold.layout import slug
from chronobold.report import blocks as b
from chronobold.report.results import Results
from chronobold.report.sections import convnet, shift_search
from chronobold.report.style import BLUE, GREY, ORANGE, WIDTH, panels, percent_axis, short

_BASELINES = {"zero": "", "linear": "LDA beside ", "linearzero": "LDA beside "}


def section(results: Results) -> b.Section:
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
    return b.Section("Label shift", blocks + convnet.blocks(results))


def _scores(results: Results, roi: str) -> Any:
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
        "trials, folds and voxels. A test trial's scans are chosen by timing alone; where each has "
        "one, the two scores are equal. From label_shift_scores.csv."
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


def _picture(results: Results, roi: str, rows: Any) -> b.Picture:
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
