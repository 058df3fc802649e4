"""Predicted time courses with each trial's probabilities, as in figure 3 of Loula et al."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chronobold.layout import slug
from chronobold.report import blocks as b
from chronobold.report.results import Results
from chronobold.report.style import BLUE, GREY, ORANGE, WIDTH, short

_MAX_CLASSES = 10
_MAX_TRIALS = 50


def section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        for method in results.methods:
            courses = results.detail(roi, method, "courses", results.units[:1])
            if courses is not None:
                picture = _picture(results, roi, method, courses)
                title = f"{method}{results.in_roi(roi)}"
                blocks.append(b.Folded(title, [picture]) if blocks else picture)
    return b.Section("Predicted time courses", blocks)


def _picture(results: Results, roi: str, method: str, courses: Any) -> b.Picture:
    where = {key: courses[key].iloc[0] for key in ("subject", "session", "run")}
    trials = results.table("predictions", roi=roi, method=method, **where).sort_values("onset")
    for key, value in where.items():
        courses = courses[courses[key] == value]
    if len(trials) > _MAX_TRIALS:
        trials = trials.head(_MAX_TRIALS)
        courses = courses[courses["time_s"] <= trials["onset"].max() + 15]
    classes = [name for name in results.classes if f"course_{name}" in courses][:_MAX_CLASSES]
    figure = Figure(figsize=(WIDTH, 1.9 + 0.55 * len(classes)), layout="constrained")
    axes = figure.subplots(len(classes) + 1, sharex=True, height_ratios=[1] * len(classes) + [2])
    limits = courses[[f"course_{name}" for name in classes]].stack().agg(["min", "max"])
    for each, name in zip(axes, classes, strict=False):
        for _, fold in courses.groupby("fold"):
            each.plot(fold["time_s"], fold[f"course_{name}"], color="black", lw=1)
        own = trials[trials["true"] == name]
        each.vlines(own["onset"], *limits, color="#009E73", lw=1.5, alpha=0.7)
        each.set(yticks=[], ylim=tuple(limits))
        each.set_ylabel(short(name, 16), rotation=0, ha="right", va="center")
    _probabilities(
        axes[-1], trials, width_s=(courses["time_s"].max() - courses["time_s"].min()) / 130
    )
    handles = [
        Patch(color="#009E73"),
        Patch(color=BLUE),
        Patch(fc=ORANGE, hatch="////", ec="white"),
    ]
    labels = ["onset of a trial of this class", "correct", "wrong"]
    figure.legend(handles, labels, loc="outside upper center", ncols=3)
    session = f", session {where['session']}" if where["session"] else ""
    caption = (
        f"{method}{results.in_roi(roi)}, on subject {where['subject']}{session}, run "
        f"{where['run']}, from scans that the model had not seen. Each class's course should rise "
        "some 5 s after its own trials. Below: the probability of the class that was predicted."
    )
    return b.Picture(f"courses_roi-{slug(roi)}_method-{slug(method)}", figure, caption)


def _probabilities(axes: Any, trials: Any, width_s: float) -> None:
    known = trials.filter(regex="^p_").dropna(axis="columns", how="all")
    has_probabilities = len(known.columns) > 0
    heights = known.max(axis="columns") if has_probabilities else trials["onset"] * 0 + 1
    right = trials["true"] == trials["predicted"]
    axes.bar(trials["onset"][right], heights[right], width_s, color=BLUE)
    axes.bar(
        trials["onset"][~right], heights[~right], width_s, fc=ORANGE, hatch="////", ec="white", lw=0
    )
    if has_probabilities:
        axes.axhline(1 / len(known.columns), color=GREY, ls="--", lw=1)
    axes.set(ylim=(0, 1), yticks=[0, 0.5, 1] if has_probabilities else [], xlabel="Time (s)")
    label = "probability" if has_probabilities else "prediction"
    axes.set_ylabel(label, rotation=0, ha="right", va="center")
