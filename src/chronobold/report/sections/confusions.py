"""Which classes are taken for which."""

import numpy as np

from chronobold.layout import slug
from chronobold.report import blocks as b
from chronobold.report.results import Results
from chronobold.report.style import WIDTH, panels, percent_axis, short


def section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        folded = b.Folded(
            f"Sensitivity by class{results.in_roi(roi)}", [_sensitivity(results, roi)]
        )
        blocks += [_matrices(results, roi), folded]
    return b.Section("Confusions", blocks)


def _matrices(results: Results, roi: str) -> b.Picture:
    classes = results.classes
    per_row = 4 if len(classes) <= 4 else 3 if len(classes) <= 10 else 2
    if len(results.methods) in (5, 6):
        per_row = min(per_row, 3)
    names = [short(name, 14) for name in classes]
    height = WIDTH / per_row + 0.1 + 0.04 * max(map(len, names))  # with room for slanted labels
    figure, axes = panels(len(results.methods), per_row, height)
    for index, (each, method) in enumerate(zip(axes, results.methods, strict=True)):
        rows = results.table("confusion", roi=roi, method=method)
        counts = rows.pivot_table("n_trials", "true", "predicted", "sum")
        counts = counts.reindex(index=classes, columns=classes).fillna(0).to_numpy()
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        image = each.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        each.set_xticks(range(len(names)), names, rotation=45, ha="right", size=8)
        each.set_yticks(range(len(names)), [""] * len(names) if index % per_row else names, size=8)
        each.set_title(short(method))
        for (true, predicted), share in np.ndenumerate(shares if len(classes) <= 10 else []):
            tint = "white" if share > 0.55 else "black"
            each.text(predicted, true, f"{100 * share:.0f}", color=tint, size=7,
                      ha="center", va="center")  # fmt: skip
    percent_axis(figure.colorbar(image, ax=axes, shrink=0.6).ax.yaxis)
    caption = (
        f"Rows are true classes and columns predictions{results.in_roi(roi)}, in percent of each "
        "row, with all subjects' trials pooled."
    )
    return b.Picture(f"confusion_roi-{slug(roi)}", figure, caption)


def _sensitivity(results: Results, roi: str) -> b.Table:
    means = results.table("sensitivity", roi=roi).groupby(["class", "method"])["sensitivity"].mean()
    rows = [
        [name, *(b.percent(means.get((name, method), np.nan)) for method in results.methods)]
        for name in results.classes
    ]
    caption = "The share of each class's trials that were named correctly, averaged over subjects."
    return b.Table(["Class", *results.methods], rows, caption)
