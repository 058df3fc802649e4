"""The scores in detail: comparisons, confusions, calibration and learning curves."""

import numpy as np

from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report.blocks import GREY, WIDTH, colour, marker, panels, percent_axis, short
from chronobold.report.results import Results

_PAIRS: dict[str, b.Column] = {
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


def comparisons_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        if len(results.methods) > 1:
            pairs = _pairs(results, roi)
            folded = b.Folded(f"Every pair of methods{results.in_roi(roi)}", [pairs])
            if results.table("fold_scores", roi=roi)["difference"].notna().any():
                blocks.append(_by_fold(results, roi))
            blocks.append(pairs if len(pairs.rows) <= 10 else folded)
        if results.table("accuracy_by_interval", roi=roi)["interval_s"].nunique() > 1:
            blocks.append(_by_interval(results, roi))
    return b.Section("Methods compared", blocks)


def _pairs(results: Results, roi: str) -> b.TableBlock:
    columns = _PAIRS | {key: (_PAIRS[key][0], results.shown_gap) for key in ("ci_low", "ci_high")}
    if results.target.is_continuous:
        columns["difference"] = ("Difference", results.shown_gap)
    what = f"Differences in {results.score_name}{results.in_roi(roi)}, with 95% intervals."
    if len(results.subjects) == 1:
        caption = f"{what} Folds share training data, so this only describes this subject's data."
        return b.table(results.table("differences", roi=roi), columns, caption)
    pairs = results.table("group_differences", roi=roi)
    caption = f"{what} Paired t-tests over subjects, with Holm's correction."
    if pairs["descriptive"].any():
        caption += " The subjects train each other's models, so these are only descriptive."
    return b.table(pairs, columns, caption)


def _by_fold(results: Results, roi: str) -> b.Picture:
    figure, (axes,) = panels(1, 1, 0.8 + 0.36 * len(results.methods))
    is_continuous = results.target.is_continuous
    for place, method in enumerate(results.methods):
        values = (1 if is_continuous else 100) * results.table(
            "fold_scores", roi=roi, method=method
        )["difference"]
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(values))
        faint = min(0.6, 6 / len(values) ** 0.5)
        axes.plot(values, place + jitter, "o", color=colour(place), alpha=faint, ms=4, mew=0)
        axes.plot([values.mean()] * 2, [place - 0.35, place + 0.35], color="black", lw=2)
    axes.axvline(0, color=GREY, ls="--", lw=1)
    axes.set_yticks(range(len(results.methods)), map(short, results.methods))
    score, unit = (results.score_name, "") if is_continuous else ("Accuracy", " (points)")
    axes.set(xlabel=f"{score} minus the methods' mean on the same fold{unit}")
    axes.invert_yaxis()
    caption = f"Each dot is one fold of one subject{results.in_roi(roi)}; the bar is their mean."
    return b.Picture(f"folds_roi-{slug(roi)}", figure, caption)


def _by_interval(results: Results, roi: str) -> b.Picture:
    figure, (axes,) = panels(1, 1, 3)
    rows = results.table("accuracy_by_interval", roi=roi)
    lines = []
    for index, method in enumerate(results.methods):
        means = rows[rows["method"] == method].groupby("interval_s")[results.score_column].mean()
        lines += axes.plot(means.index, means, marker=marker(index), color=colour(index))
    lines.append(axes.axhline(results.chance(roi), color=GREY, ls="--", lw=1))
    axes.set(xlabel="Time since the previous onset (s)")
    axes.set_xticks(rows["interval_s"].unique().round(1))
    results.score_axis(axes.yaxis)
    figure.legend(lines, [*map(short, results.methods), "chance"], loc="outside right upper")
    caption = (
        f"The {results.score_name} by inter-stimulus interval{results.in_roi(roi)}. Each interval "
        f"is scored on the same number of trials, {rows['n_trials'].median():.0f} in a typical "
        "subject."
    )
    if (rows["longest_s"] - rows["shortest_s"]).max() > 0.1:
        caption += " Some points pool several intervals, and lie at their median."
    return b.Picture(f"intervals_roi-{slug(roi)}", figure, caption)


def confusions_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in [] if results.target.is_continuous else results.rois:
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


def _sensitivity(results: Results, roi: str) -> b.TableBlock:
    means = results.table("sensitivity", roi=roi).groupby(["class", "method"])["sensitivity"].mean()
    rows = [
        [name, *(b.percent(means.get((name, method), np.nan)) for method in results.methods)]
        for name in results.classes
    ]
    caption = "The share of each class's trials that were named correctly, averaged over subjects."
    return b.TableBlock(["Class", *results.methods], rows, caption)


def calibration_section(results: Results) -> b.Section:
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


def learning_curves_section(results: Results) -> b.Section:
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
        by_size = scores[results.score_column].mean().groupby("size")
        mean, spread = by_size.mean(), (by_size.sem() if several else by_size.std()).fillna(0)
        axes.plot(mean, marker=marker(index), color=colour(index), label=short(method))
        axes.fill_between(
            mean.index, mean - spread, mean + spread, color=colour(index), alpha=0.15, lw=0
        )
    axes.axhline(results.chance(roi), color=GREY, ls="--", lw=1, label="chance")
    axes.set(xticks=rows["size"].unique())
    axes.set_xlabel(f"Training {rows['measure'].iloc[0]}")
    results.score_axis(axes.yaxis, 1.03)
    figure.legend(loc="outside right upper")
    band = "standard error over subjects" if several else "standard deviation over the draws"
    caption = (
        f"Each method{results.in_roi(roi)}, trained on random parts of each fold's training side "
        f"and tested on its usual test trials. Bands are one {band}. From learning_curve.csv."
    )
    return b.Picture(f"learning_curve_roi-{slug(roi)}", figure, caption)
