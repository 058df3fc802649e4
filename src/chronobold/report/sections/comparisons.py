"""Methods against each other, on the same trials."""

from typing import Any

import numpy as np

from chronobold.layout import slug
from chronobold.report import blocks as b
from chronobold.report.results import Results
from chronobold.report.style import GREY, colour, marker, panels, percent_axis, short

_PAIRS: dict[str, tuple[str, Any]] = {
    "method": ("Method", str),
    "other": ("Minus", str),
    "difference": ("Points", b.points),
    "ci_low": ("From", b.points),
    "ci_high": ("To", b.points),
    "n_better": ("Subjects better", b.number),
    "n_worse": ("Worse", b.number),
    "p_holm": ("p, corrected", b.p_value),
    "p_descriptive": ("p, descriptive", b.p_value),
}


def section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        if len(results.methods) > 1:
            pairs = _pairs(results, roi)
            folded = b.Folded(f"Every pair of methods{results.in_roi(roi)}", [pairs])
            blocks += [_by_fold(results, roi), pairs if len(pairs.rows) <= 10 else folded]
        if results.table("accuracy_by_interval", roi=roi)["interval_s"].nunique() > 1:
            blocks.append(_by_interval(results, roi))
    return b.Section("Methods compared", blocks)


def _pairs(results: Results, roi: str) -> b.Table:
    what = f"Differences in {results.score_name}{results.in_roi(roi)}, with 95% intervals."
    if len(results.subjects) == 1:
        caption = f"{what} Folds share training data, so this only describes this subject's data."
        return b.table(results.table("differences", roi=roi), _PAIRS, caption)
    pairs = results.table("group_differences", roi=roi)
    caption = f"{what} Paired t-tests over subjects, with Holm's correction."
    if pairs["descriptive"].any():
        caption += " The subjects train each other's models, so these are only descriptive."
    return b.table(pairs, _PAIRS, caption)


def _by_fold(results: Results, roi: str) -> b.Picture:
    figure, (axes,) = panels(1, 1, 0.8 + 0.36 * len(results.methods))
    for place, method in enumerate(results.methods):
        values = 100 * results.table("fold_scores", roi=roi, method=method)["difference"]
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(values))
        faint = min(0.6, 6 / len(values) ** 0.5)
        axes.plot(values, place + jitter, "o", color=colour(place), alpha=faint, ms=4, mew=0)
        axes.plot([values.mean()] * 2, [place - 0.35, place + 0.35], color="black", lw=2)
    axes.axvline(0, color=GREY, ls="--", lw=1)
    axes.set_yticks(range(len(results.methods)), map(short, results.methods))
    axes.set(xlabel="Accuracy minus the methods' mean on the same fold (points)")
    axes.invert_yaxis()
    caption = f"Each dot is one fold of one subject{results.in_roi(roi)}; the bar is their mean."
    return b.Picture(f"folds_roi-{slug(roi)}", figure, caption)


def _by_interval(results: Results, roi: str) -> b.Picture:
    figure, (axes,) = panels(1, 1, 3)
    rows = results.table("accuracy_by_interval", roi=roi)
    lines = []
    for index, method in enumerate(results.methods):
        means = rows[rows["method"] == method].groupby("interval_s")["balanced_accuracy"].mean()
        lines += axes.plot(means.index, means, marker=marker(index), color=colour(index))
    chance = results.table("summary", roi=roi)["balanced_chance"].mean()
    lines.append(axes.axhline(chance, color=GREY, ls="--", lw=1))
    axes.set(xlabel="Time since the previous onset (s)", ylabel="Balanced accuracy", ylim=(0, 1))
    axes.set_xticks(rows["interval_s"].unique().round(1))
    percent_axis(axes.yaxis)
    figure.legend(lines, [*map(short, results.methods), "chance"], loc="outside right upper")
    caption = (
        f"Accuracy by inter-stimulus interval{results.in_roi(roi)}. Each interval is scored on "
        f"the same number of trials, {rows['n_trials'].median():.0f} in a typical subject."
    )
    if (rows["longest_s"] - rows["shortest_s"]).max() > 0.1:
        caption += " Some points pool several intervals, and lie at their median."
    return b.Picture(f"intervals_roi-{slug(roi)}", figure, caption)
