"""Accuracy against the amount of training data, as in figures 6 and 8 of Chu et al."""

from chronobold.layout import slug
from chronobold.report import blocks as b
from chronobold.report.results import Results
from chronobold.report.style import GREY, colour, marker, panels, percent_axis, short


def section(results: Results) -> b.Section:
    asked = results.config["learning_curve"]["n_repeats"]
    drawn = [roi for roi in results.rois if asked and len(results.table("learning_curve", roi=roi))]
    return b.Section("Learning curves", [_picture(results, roi) for roi in drawn])


def _picture(results: Results, roi: str) -> b.Picture:
    rows = results.table("learning_curve", roi=roi)
    complete = rows.groupby("size")["subject"].transform("nunique") == rows["subject"].nunique()
    rows, several = rows[complete] if complete.any() else rows, len(results.subjects) > 1
    figure, (axes,) = panels(1, 1, 3.4)
    for index, method in enumerate(results.methods):
        scores = rows[rows["method"] == method].groupby(
            ["size", "subject" if several else "repeat"]
        )
        by_size = scores["balanced_accuracy"].mean().groupby("size")
        mean, spread = by_size.mean(), (by_size.sem() if several else by_size.std()).fillna(0)
        axes.plot(mean, marker=marker(index), color=colour(index), label=short(method))
        axes.fill_between(
            mean.index, mean - spread, mean + spread, color=colour(index), alpha=0.15, lw=0
        )
    chance = results.table("summary", roi=roi)["balanced_chance"].mean()
    axes.axhline(chance, color=GREY, ls="--", lw=1, label="chance")
    axes.set(xticks=rows["size"].unique(), ylim=(0, 1.03), ylabel=results.score_name.capitalize())
    axes.set_xlabel(f"Training {rows['measure'].iloc[0]}")
    percent_axis(axes.yaxis)
    figure.legend(loc="outside right upper")
    band = "standard error over subjects" if several else "standard deviation over the draws"
    caption = (
        f"Each method{results.in_roi(roi)}, trained on random parts of each fold's training side "
        f"and tested on its usual test trials. Bands are one {band}. From learning_curve.csv."
    )
    return b.Picture(f"learning_curve_roi-{slug(roi)}", figure, caption)
