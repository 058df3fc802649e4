"""The response delay that `joint` learnt, and how clearly the training data showed it."""

from typing import Any

from chronobold.joint.delay import DELAYS_S
from chronobold.layout import slug
from chronobold.report import blocks as b
from chronobold.report.results import Results
from chronobold.report.style import GREY, colour, panels, short
from chronobold.signal.hrf import CANONICAL_DELAY_S

_MAX_NAMED = 10
#: Below this many standard errors the prior has as much say in the delay as the data.
_LEAST_Z = 4.0


def section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        for method in results.methods_of_type("joint"):
            fits, curves = (results.detail(roi, method, name) for name in ("fit", "delays"))
            # With `delay_s` set there is one candidate, and nothing was learnt.
            if fits is not None and curves is not None and curves["delay_s"].nunique() > 1:
                own = _blocks(results, roi, method, fits, curves)
                blocks += [b.Folded(f"{method}{results.in_roi(roi)}", own)] if blocks else own
    return b.Section("Response delay", blocks)


def _blocks(results: Results, roi: str, method: str, fits: Any, curves: Any) -> list[b.Block]:
    by_unit = fits.groupby("unit", sort=False)
    units = by_unit["delay_s"].agg(["median", "min", "max"])
    units = units.join(by_unit[["left_out_r", "left_out_z"]].mean())
    units = units.reset_index()
    units["name"] = [_name(unit) for unit in units["unit"]]
    clear = units[units["left_out_z"] >= _LEAST_Z]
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
    if extreme := list(clear["name"][clear["median"].isin(DELAYS_S[[0, -1]])]):
        text = (
            f"For {b.listing(extreme)} the delay is at an end of the range that was searched. "
            "Check that the onsets are on the scans' clock: dropped dummy scans and slice timing "
            "both shift it."
        )
        blocks.append(b.Text(text, "warning"))
    columns = {
        "name": ("Subject", str),
        "median": ("Delay (s)", b.number),
        "min": ("Earliest fold", b.number),
        "max": ("Latest fold", b.number),
        "left_out_r": ("Left-out correlation", "{:.2f}".format),
    }
    table = b.Folded("Delays by subject", [b.table(units, columns)])
    return [*blocks, _picture(results, roi, method, fits, curves), table]


def _name(unit: str) -> str:
    return f"subject {unit.removeprefix('sub-')}" if unit.startswith("sub-") else "the group"


def _picture(results: Results, roi: str, method: str, fits: Any, curves: Any) -> b.Picture:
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
