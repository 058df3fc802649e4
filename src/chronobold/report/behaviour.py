"""Brain and behaviour, over trials and over subjects."""

from collections.abc import Iterator

import numpy as np
from pandas import DataFrame

from chronobold.evaluation.relations import N_SHIFTS
from chronobold.evaluation.significance import ALPHA
from chronobold.report import blocks as b
from chronobold.report.questions import Strip, strip_figure
from chronobold.report.results import Results

_MOST_ROWS, _MOST_PANELS = 20, 6
_CASE = ["measure", "roi", "method", "column"]
_COLUMNS: dict[str, b.Column] = {
    "measure": ("Measure", str),
    "roi": ("ROI", str),
    "method": ("Method", str),
    "column": ("Related to", str),
    "n_subjects": ("Subjects", str),
    "r": ("Partial r", b.decimal),
    "ci_low": ("95% from", b.decimal),
    "ci_high": ("to", b.decimal),
    "p_value": ("p", b.p_value),
    "p_holm": ("p, Holm", b.p_value),
}


def behaviour_in_words(results: Results) -> Iterator[str]:
    """For the methods paragraph."""
    options = results.config["behaviour"]
    if options["trials"]:
        measures = b.listing(list(results.table("behaviour_trials_group")["measure"].unique()))
        allowed = b.listing(["the run", "the label", "the onset", *options["trial_covariates"]])
        yield (
            f"In each subject, the trials' {measures} was correlated with "
            f"{b.listing(options['trials'])}, allowing for {allowed}, and tested by {N_SHIFTS} "
            "circular shifts within runs."
        )
        if len(results.subjects) > 1:
            yield "The subjects' Fisher z values had two-sided t-tests, with Holm's correction."
    if options["participants"]:
        allowed = f", allowing for {b.listing(options['covariates'])}" * bool(options["covariates"])
        yield (
            f"The subjects' scores were correlated with {b.listing(options['participants'])}"
            f"{allowed}, with two-sided t-tests and Holm's correction."
        )


def behaviour_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for over, draw in (("trials", _strips), ("participants", _scatter)):
        if not results.config["behaviour"][over]:
            continue
        tests = results.table(f"behaviour_{over}_group")
        known = tests.dropna(subset="r")
        blocks += (
            [b.Text(_verdict(known, over), "lead"), draw(results, known)] if len(known) else []
        )
        table = b.table(tests, _COLUMNS, f"From behaviour_{over}_group.csv.")
        blocks.append(b.Folded("Every test", [table]) if len(tests) > _MOST_ROWS else table)
    return b.Section("Brain and behaviour", blocks)


def _verdict(tests: DataFrame, over: str) -> str:
    best = tests.loc[tests["p_value"].fillna(1).idxmin()]
    text = (
        f"Over {over}, the clearest relation is that of {best['column']} to {best['measure']} in "
        f"{best['roi']} (r = {b.decimal(best['r'])})."
    )
    if not tests["supports_claim"].all():
        return f"{text} The design is confounded, so it only describes the data."
    if "descriptive" in tests and tests["descriptive"].any():
        return f"{text} Subjects train each other's decoders, so it only describes the data."
    count = int((tests["p_holm"] <= ALPHA).sum())
    return f"{text} After Holm's correction, {count} of {b.counted(len(tests), 'relation')} hold."


def _strongest(tests: DataFrame, count: int) -> DataFrame:
    return tests.loc[tests["r"].abs().nlargest(count).index.sort_values()]


def _name(row: dict[str, str]) -> str:
    return ", ".join(b.short(row[name], 20) for name in _CASE if row[name])


def _strips(results: Results, tests: DataFrame) -> b.Picture:
    rows = []
    for row in _strongest(tests, _MOST_ROWS).to_dict("records"):
        own = results.table("behaviour_trials", **{name: row[name] for name in _CASE})["r"]
        rows.append(Strip(_name(row), own, row["r"], (row["ci_low"], row["ci_high"]), 0))
    caption = (
        "Each subject's partial correlation over trials (dots), and the mean with its 95% "
        f"interval. At most the {_MOST_ROWS} strongest are shown."
    )
    return b.Picture("behaviour_trials", strip_figure(rows, "Partial r"), caption)


def _scatter(results: Results, tests: DataFrame) -> b.Picture:
    shown = _strongest(tests, _MOST_PANELS).to_dict("records")
    figure, panels = b.panels(len(shown), 3, 2.9)
    for axes, row in zip(panels, shown, strict=True):
        own = results.table("behaviour_participants", **{name: row[name] for name in _CASE})
        x, y = (own[f"{name}_residual"] + own[name].mean() for name in ("value", "score"))
        axes.plot(x, y, "o", color=b.BLUE, ms=4)
        ends = np.array([x.min(), x.max()])
        axes.plot(ends, np.polyval(np.polyfit(x, y, 1), ends), color="black", lw=1)
        axes.axhline(0, color=b.GREY, ls="--", lw=1)
        interval = f"{b.decimal(row['ci_low'])} to {b.decimal(row['ci_high'])}"
        axes.set_title(
            f"{_name(row | {'column': ''})}\nr = {b.decimal(row['r'])} ({interval})", size=8
        )
        axes.set(xlabel=b.short(row["column"]), ylabel="Score above chance")
    caption = (
        "Each dot is a subject, less what any covariates explain. The titles give r with its 95% "
        f"interval, and the dashed line is chance. At most the {_MOST_PANELS} strongest are shown."
    )
    return b.Picture("behaviour_participants", figure, caption)
