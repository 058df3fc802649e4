"""Predicted numbers and angles against the true ones."""

from typing import Any

import numpy as np

from chronobold.core.target import Angle
from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report.blocks import GREY, colour, panels, short
from chronobold.report.results import Results

_MOST_DOTS = 3000
_BINS = 8
_MOST_TRIALS = 50


def values_section(results: Results) -> b.Section:
    target, blocks = results.target, list[b.Block]()
    for roi in results.rois if target.is_continuous else ():
        blocks.append(_against_true(results, roi))
        blocks += [_errors(results, roi, target)] if isinstance(target, Angle) else []
        covered = results.table("summary", roi=roi).groupby("method", sort=False)["coverage_90"]
        blocks += [
            b.Text(
                f"The 90% intervals of {method}{results.in_roi(roi)}, which reach 1.645 times a "
                f"trial's sd to either side, held the true value in {b.percent(share)} of trials."
            )
            for method, share in covered.mean().dropna().items()
        ]
    return b.Section("Predicted against true", blocks)


def _labels(results: Results, roi: str, method: str) -> tuple[Any, Any]:
    """True and predicted, with angles between 0 and the period."""
    rows = results.table("predictions", roi=roi, method=method)
    true, predicted = rows[["true", "predicted"]].astype(float).to_numpy().T
    return true % period if (period := results.target.period) else true, predicted


def _against_true(results: Results, roi: str) -> b.Picture:
    figure, all_axes = panels(len(results.methods), 3, 2.9, sharex=True, sharey=True)
    name, period = short(results.config["events"]["target"]), results.target.period
    for index, (axes, method) in enumerate(zip(all_axes, results.methods, strict=True)):
        true, predicted = _labels(results, roi, method)
        shown = np.random.default_rng(0).permutation(len(true))[:_MOST_DOTS]
        faint = min(0.7, 12 / len(shown) ** 0.5)
        axes.plot(true[shown], predicted[shown], "o", color=colour(index), alpha=faint, ms=3, mew=0)
        axes.axline((true.mean(),) * 2, slope=1, color=GREY, ls="--", lw=1)
        if period:
            ticks = np.linspace(0, period, 5)
            axes.set(xlim=(0, period), ylim=(0, period), xticks=ticks, yticks=ticks)
        else:
            edges = np.unique(np.quantile(true, np.arange(1, _BINS) / _BINS))
            bins = np.unique(np.searchsorted(edges, true), return_inverse=True)[1]
            means = (np.bincount(bins, each) / np.bincount(bins) for each in (true, predicted))
            axes.plot(*means, "o-", color="black", ms=3, lw=1.2)
        score = results.table("group", roi=roi, method=method)[results.score_column].item()
        title = f"{short(method)}: {results.score_name} = {results.shown(score)}"
        axes.set(title=title, xlabel=f"True {name}")
        axes.set_ylabel("" if index % 3 else f"Predicted {name}")
        axes.tick_params(labelbottom=True)
    caption = (
        f"Each dot is a test trial{results.in_roi(roi)}, of up to {_MOST_DOTS:,} in all. "
    ) + (
        "Dots in the opposite corners are small errors across the wrap."
        if period
        else "Black joins the means of like trials. Weak evidence draws predictions to the "
        "training mean, so the slope is below 1. Differences between subjects and runs show here, "
        "and do not count in r."
    )
    return b.Picture(f"predicted_roi-{slug(roi)}", figure, caption)


def _errors(results: Results, roi: str, target: Angle) -> b.Picture:
    figure, all_axes = panels(len(results.methods), 3, 2.1, sharex=True, sharey=True)
    edges = np.linspace(-0.5, 0.5, 16) * target.period
    for index, (axes, method) in enumerate(zip(all_axes, results.methods, strict=True)):
        errors = target.errors(*_labels(results, roi, method))
        axes.hist(errors, edges, weights=np.full(len(errors), 1 / len(errors)), color=colour(index))
        axes.axhline(1 / (len(edges) - 1), color=GREY, ls="--", lw=1)
        ticks = np.linspace(edges[0], edges[-1], 5)
        axes.set(title=short(method), xlabel="Predicted minus true", xticks=ticks)
        axes.set_ylabel("" if index % 3 else "Trials")
        axes.tick_params(labelbottom=True)
        b.percent_axis(axes.yaxis)
    caption = (
        f"The errors of all subjects' trials{results.in_roi(roi)}, the shorter way round. Guessing "
        "evenly spread angles gives the dashed line."
    )
    return b.Picture(f"errors_roi-{slug(roi)}", figure, caption)


def trials_picture(results: Results, roi: str, method: str) -> b.Picture:
    """One run's true and predicted values over time."""
    rows = results.table("predictions", roi=roi, method=method)
    where = {key: rows[key].iloc[0] for key in ("subject", "session", "run")}
    trials = results.table("predictions", roi=roi, method=method, **where)
    trials = trials.sort_values("onset").head(_MOST_TRIALS)
    true, predicted = trials[["true", "predicted"]].astype(float).to_numpy().T
    if isinstance(target := results.target, Angle):
        predicted = true + target.errors(true, predicted)
    figure, (axes,) = panels(1, 1, 2.6)
    half = 1.645 * trials["sd"] if "sd" in trials and trials["sd"].notna().all() else None
    tint = colour(results.methods.index(method))
    axes.errorbar(trials["onset"], predicted, half, fmt="o", color=tint, lw=1, label="predicted")
    axes.plot(trials["onset"], true, "x", color="black", label="true")
    axes.set(xlabel="Onset (s)", ylabel=short(results.config["events"]["target"]))
    figure.legend(loc="outside upper center", ncols=2)
    caption = (
        f"{method}{results.in_roi(roi)}, on test trials of subject {where['subject']}, run "
        f"{where['run']}.{'' if half is None else ' Bars are 90% intervals.'}"
    )
    return b.Picture(f"courses_roi-{slug(roi)}_method-{slug(method)}", figure, caption)
