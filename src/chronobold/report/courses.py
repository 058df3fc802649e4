"""Predicted time courses, and the response that was learnt."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from pandas import DataFrame

from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.io.layout import slug
from chronobold.methods.delay import PLAUSIBLE_DELAYS_S
from chronobold.report import blocks as b
from chronobold.report.blocks import BLUE, GREY, ORANGE, WIDTH, colour, panels, short
from chronobold.report.results import Results
from chronobold.report.values import trials_picture

_MAX_CLASSES = 10
_MAX_TRIALS = 50


def courses_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        for method in results.methods:
            courses = results.detail(roi, method, "courses", results.units[:1])
            if courses is not None:
                picture = (
                    trials_picture(results, roi, method)
                    if results.target.is_continuous
                    else _picture(results, roi, method, courses)
                )
                title = f"{method}{results.in_roi(roi)}"
                blocks.append(b.Folded(title, [picture]) if blocks else picture)
    return b.Section("Predicted time courses", blocks)


def _picture(results: Results, roi: str, method: str, courses: DataFrame) -> b.Picture:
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


def _probabilities(axes: Axes, trials: DataFrame, width_s: float) -> None:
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


_MAX_NAMED = 10
#: Below this many standard errors the prior has as much say in the delay as the data.
_LEAST_Z = 4.0
#: A response changes by about half its size in a second, so a delay's standard error is this / z.
_DELAY_ERROR_S = 2.0


def response_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi, method, fits, curves in _learnt_delays(results):
        own = _blocks(results, roi, method, fits, curves)
        blocks += [b.Folded(f"{method}{results.in_roi(roi)}", own)] if blocks else own
    return b.Section("Response delay", [*results.caveats("delay"), *blocks])


def delay_warnings(results: Results) -> Iterator[str]:
    for roi, method, fits, _ in _learnt_delays(results):
        clear = _clear(_by_unit(fits))
        beyond_s = (clear["median"] - clear["median"].clip(*PLAUSIBLE_DELAYS_S)).abs()
        if extreme := list(clear["name"][beyond_s > 2 * _DELAY_ERROR_S / clear["left_out_z"]]):
            yield (
                f"For {b.listing(extreme)} the delay is implausible, as {method} learnt it"
                f"{results.in_roi(roi)}: healthy responses lie between {PLAUSIBLE_DELAYS_S[0]:g} "
                f"and {PLAUSIBLE_DELAYS_S[1]:g} s. Your clock may be off. Check that the onsets "
                "count from the first stored scan: dropped dummy scans and slice timing both shift "
                "them. In long blocks, adaptation also makes the delay look short."
            )


def _learnt_delays(results: Results) -> Iterator[tuple[str, str, Any, Any]]:
    """Each ROI and method, with the tables of its folds' fits and of the delays that it tried."""
    for roi in results.rois:
        for method in results.methods_of_type("joint"):
            fits, curves = (results.detail(roi, method, name) for name in ("fit", "delays"))
            # With `delay_s` set there is one candidate, and nothing was learnt.
            if fits is not None and curves is not None and curves["delay_s"].nunique() > 1:
                yield roi, method, fits, curves


def _by_unit(fits: DataFrame) -> DataFrame:
    by_unit = fits.groupby("unit", sort=False)
    units = by_unit["delay_s"].agg(["median", "min", "max"])
    units = units.join(by_unit[["left_out_r", "left_out_z"]].mean()).reset_index()
    return units.assign(name=[_name(unit) for unit in units["unit"]])


def _clear(units: DataFrame) -> DataFrame:
    return units[units["left_out_z"] >= _LEAST_Z]


def _blocks(
    results: Results, roi: str, method: str, fits: DataFrame, curves: DataFrame
) -> list[b.Block]:
    units = _by_unit(fits)
    clear = _clear(units)
    blocks: list[b.Block] = []
    if len(clear):
        low, delay_s, high = clear["median"].quantile([0, 0.5, 1])
        spread = f" (the median; subjects range from {low:.1f} to {high:.1f} s)" * (len(clear) > 1)
        blocks.append(
            b.Text(
                f"{method}{results.in_roi(roi)} learnt a delay of {delay_s:.1f} s{spread}. The "
                f"canonical delay is {CANONICAL_DELAY_S:g} s, and a response peaks one second "
                "before its delay."
            )
        )
    if unclear := list(units["name"].drop(clear.index)):
        text = "the classes were told apart too weakly to show a delay, so it stays near the prior"
        blocks.append(b.Text(f"For {b.listing(unclear)} {text}.", "note"))
    columns = {
        "name": ("Subject", str),
        "median": ("Delay (s)", b.number),
        "min": ("Earliest fold", b.number),
        "max": ("Latest fold", b.number),
        "left_out_r": ("Left-out correlation", "{:.2f}".format),
    }
    table = b.Folded("Delays by subject", [b.table(units, columns)])
    return [*blocks, _response_picture(results, roi, method, fits, curves), table]


def _name(unit: str) -> str:
    return f"subject {unit.removeprefix('sub-')}" if unit.startswith("sub-") else "the group"


def _response_picture(
    results: Results, roi: str, method: str, fits: DataFrame, curves: DataFrame
) -> b.Picture:
    units = list(fits["unit"].unique())
    figure, (left, right) = panels(2, 2, max(2.8, 0.9 + 0.14 * len(units)), sharex=True)
    for index, unit in enumerate(units):
        tint = colour(index if len(units) <= _MAX_NAMED else 0)
        curve = curves[curves["unit"] == unit].groupby("delay_s")["left_out_r"].mean()
        left.plot(curve.index, curve, color=tint, lw=1.2)
        counts = fits[fits["unit"] == unit]["delay_s"].value_counts()
        sizes = 15 + 90 * counts / counts.sum()
        right.scatter(counts.index, [index] * len(counts), sizes, color=tint, alpha=0.7, lw=0)
    for each in (left, right):
        each.axvline(CANONICAL_DELAY_S, color=GREY, ls="--", lw=1)
    left.set(xlabel="Assumed delay (s)", ylabel="Left-out correlation")
    right.set_yticks(range(len(units)), [short(_name(unit)) for unit in units])
    right.set(xlabel="Learnt delay (s)", ylim=(len(units) - 0.5, -0.5))
    caption = (
        f"{method}{results.in_roi(roi)}, from training data alone. Left: how well the predicted "
        "courses of left-out training scans follow the classes' courses under each delay, averaged "
        "over folds. Right: each fold's delay; larger dots stand for more folds. The dashed line "
        "is the canonical delay."
    )
    return b.Picture(f"delay_roi-{slug(roi)}_method-{slug(method)}", figure, caption)
