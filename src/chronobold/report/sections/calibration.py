"""Whether the methods' probabilities can be taken at their word."""

from chronobold.layout import slug
from chronobold.report import blocks as b
from chronobold.report.results import Results
from chronobold.report.style import GREY, colour, panels, percent_axis, short


def section(results: Results) -> b.Section:
    return b.Section(
        "Probabilities",
        [
            _diagram(results, roi)
            for roi in results.rois
            if not results.table("calibration", roi=roi).empty
        ],
    )


def _diagram(results: Results, roi: str) -> b.Picture:
    bins = results.table("calibration", roi=roi)
    methods = list(bins["method"].unique())
    figure, axes = panels(len(methods), 4, 2.6, sharey=True)
    for each, method in zip(axes, methods, strict=True):
        rows = bins[bins["method"] == method]
        weight = rows.groupby("bin")["weight"].sum()
        x, y = (
            (rows[name] * rows["weight"]).groupby(rows["bin"]).sum() / weight
            for name in ("confidence", "accuracy")
        )
        tint = colour(results.methods.index(method))
        each.plot([0, 1], [0, 1], color=GREY, ls="--", lw=1)
        share = weight / weight.sum()
        shown = share >= 0.01
        each.plot(x[shown], y[shown], color=tint, lw=1)
        each.scatter(x[shown], y[shown], 5 + 200 * share[shown], color=tint, clip_on=False)
        each.set_xticks([0, 0.5, 1])
        loss = results.table("summary", roi=roi, method=method)["log_loss"].mean()
        error = ((x - y).abs() * weight).sum() / weight.sum()
        each.text(0.03, 0.98, f"log loss {loss:.2f}\nerror {error:.2f}", va="top", size=8)
        each.set(title=short(method), xlabel="Confidence", xlim=(0, 1), ylim=(0, 1), aspect=1)
        percent_axis(each.xaxis)
        percent_axis(each.yaxis)
    axes[0].set_ylabel("Accuracy")
    caption = (
        f"Reliability{results.in_roi(roi)}, with subjects pooled and classes weighed equally. "
        "Below the diagonal a method is too sure of itself; the error is its mean distance from "
        "it. A dot's area shows its share of the trials; shares under 1% are not drawn."
    )
    return b.Picture(f"reliability_roi-{slug(roi)}", figure, caption)
