"""What else could explain the score: each control alone, and the brain's evidence beyond them."""

from collections.abc import Iterator

import numpy as np
from pandas import DataFrame

from chronobold.evaluation.controls.options import ALL, MEAN_SIGNAL, ControlOptions
from chronobold.evaluation.significance import ALPHA
from chronobold.io.layout import REMOVED, UNMATCHED
from chronobold.io.results import read_columns
from chronobold.methods.manual import cite
from chronobold.report import blocks as b
from chronobold.report.results import Results

_WORDS = {
    "duration": "the trial's duration",
    "pause_before": "the pause before the trial",
    "pause_after": "the pause after the trial",
    "time_in_run": "the time in the run",
    "previous_class": "the previous trial's class",
    "previous_value": "the previous trial's value",
    "response_time": "the response time",
    "framewise_displacement": "head motion",
    ALL: "all controls together",
}
_MOST_ROIS = 4


def _named(variables: list[str]) -> str:
    return b.listing([_WORDS.get(name, f"the control {name}") for name in variables])


def _alone(results: Results) -> DataFrame:
    """The group's rows of the controls that read no image."""
    table = results.table("group_controls")
    return table[table["variable"] != MEAN_SIGNAL]


def control_finding(results: Results) -> str:
    """For the headline: which controls alone are above chance, if any."""
    alone = _alone(results)
    above = alone[alone["p_holm"] <= ALPHA].sort_values("score", ascending=False)
    single = above[above["variable"] != ALL]
    if above.empty:
        return ""
    best, *others = (single if len(single) else above).to_dict("records")
    text = (
        f"Without any brain data, {_named([best['variable']])} "
        f"{'give' if best['variable'] == ALL else 'alone gives'} {results.shown(best['score'])} "
        f"(chance is {results.shown(best['chance'])}; {b.p_phrase(best['p_holm'])}, corrected for "
        f"{b.counted(len(alone), 'control')})."
    )
    if others:
        text += f" Also above chance: {_named([row['variable'] for row in others])}."
    return f"{text} {_adjusted(results) or 'A score may therefore owe something to that.'}"


def _adjusted(results: Results) -> str:
    if not _removes(results):
        return ""
    return f"{_named(_adjusted_names(results)).capitalize()} had been regressed from the images."


def beyond_finding(results: Results, roi: str) -> str:
    """For the headline, where a control is above chance."""
    group = results.table("group")
    if not control_finding(results) or "p_beyond_controls" not in group:
        return ""
    whole = group[group["roi"].isin(results.rois)]
    own = whole[whole["roi"] == roi]
    if own["p_beyond_controls"].isna().all():
        return "The controls leave too little to test the brain's evidence on."
    holding = list(own[own["p_beyond_controls"] * len(whole) <= ALPHA]["method"])
    if not holding:
        return "Given the controls, the brain's evidence is not shown to add anything."
    return f"Given the controls, the evidence of {b.listing(holding)} still holds (corrected)."


def control_warnings(results: Results) -> Iterator[str]:
    alone = _alone(results)
    if names := list(alone[alone["p_holm"] <= ALPHA]["variable"]):
        yield (
            f"The target can be decoded without the brain, from {_named(names)}. controls.csv has "
            "the scores, and `p_beyond_controls` tests what the brain adds."
        )


def order_warnings(results: Results) -> Iterator[str]:
    if count := int(results.table("design")["shares_order"].sum()):
        yield (
            f"{count} of the {len(results.subjects)} subjects share an order of trials "
            "(`shares_order` in design.csv). Whatever goes with a place in that order moves their "
            "scores together, so the group's p-values are somewhat too small. Treat one near 0.05 "
            "as undecided."
        )


def controls_section(results: Results) -> b.Section:
    table = results.table("group_controls")
    if table.empty:
        return b.Section("")
    alone = _alone(results)
    shown = table[(table["variable"] != MEAN_SIGNAL) | table["roi"].isin(results.rois[:_MOST_ROIS])]
    finding = control_finding(results)
    # Without whole ROIs there is no headline to say it.
    blocks: list[b.Block] = [b.Text(finding, "" if results.rois else "lead")] if finding else []
    if len(alone) and not finding:
        blocks.append(
            b.Text("No control alone is above chance, after correction for their number.")
        )
    blocks += [b.Text(text) for roi in results.rois[:_MOST_ROIS] if (text := _mean(results, roi))]
    if len(shown):
        blocks += [_picture(results, shown), _table(results, shown)]
    return b.Section("Controls", blocks)


def _mean(results: Results, roi: str) -> str:
    """Whether the ROI's score needs a pattern, or could come from its activation as a whole."""
    mean = results.table("group_controls", variable=MEAN_SIGNAL, roi=roi).iloc[0]
    text = f"The mean signal{results.in_roi(roi)} alone gives {results.shown(mean['score'])}"
    if not mean["p_holm"] <= ALPHA:
        return f"{text}, which is not shown to be above chance."
    text += f" ({b.p_phrase(mean['p_holm'])}, corrected), so the ROI differs as a whole."
    group = results.table("group", roi=roi)
    if group["p_beyond_mean"].isna().all():
        return text
    ahead = list(group[group["p_beyond_mean"] * len(group) <= ALPHA]["method"])
    if not ahead:
        return f"{text} No method is shown to do better, so there may be no finer pattern."
    return f"{text} The score of {b.listing(ahead)} is higher (corrected), as for a pattern."


def _label(row: dict[str, str], results: Results) -> str:
    if row["variable"] == MEAN_SIGNAL:
        return "mean signal" + (f" of {b.short(row['roi'])}" if len(results.rois) > 1 else "")
    return _WORDS.get(row["variable"], b.short(row["variable"])).removeprefix("the ")


def _picture(results: Results, shown: DataFrame) -> b.Picture:
    figure, (axes,) = b.panels(1, 1, 1.0 + 0.32 * len(shown))
    rows, is_group = shown.to_dict("records"), len(results.subjects) > 1
    for place, row in enumerate(rows):
        tint = b.ORANGE if row["p_holm"] <= ALPHA else b.GREY
        if is_group:
            dots = results.table("controls", variable=row["variable"], roi=row["roi"])["score"]
            spread = place + np.linspace(0.14, 0.34, len(dots))
            axes.plot(dots, spread, "o", color=tint, alpha=0.45, ms=3, mew=0, clip_on=False)
        axes.plot([row["ci_low"], row["ci_high"]], [place, place], color=tint, lw=2.5)
        axes.plot(row["score"], place, "o", color=tint, ms=7, mec="white", clip_on=False)
    axes.axvline(shown["chance"].mean(), color=b.GREY, ls="--", lw=1, label="chance")
    if results.rois:
        first = results.table("group", roi=results.rois[0]).iloc[0]
        label = f"the brain, by {b.short(first['method'])}{results.in_roi(first['roi'])}"
        axes.axvline(first[results.score_column], color=b.BLUE, lw=1.5, label=label)
    figure.legend(loc="outside upper right", ncols=2)
    axes.set_yticks(range(len(rows)), [_label(row, results) for row in rows])
    axes.set(ylim=(len(rows) - 0.4, -0.6))
    results.score_axis(axes.xaxis)
    caption = (
        "The score of each control in the same folds, with its 95% interval. Orange is above "
        f"chance after correction.{' Small dots are subjects.' * is_group}"
    )
    return b.Picture("controls", figure, caption)


def _table(results: Results, shown: DataFrame) -> b.Folded:
    named = shown.assign(name=[_label(row, results) for row in shown.to_dict("records")])
    columns: dict[str, b.Column] = {
        "name": ("Control", str),
        "score": ("Score", results.shown),
        "ci_low": ("From", results.shown),
        "ci_high": ("To", results.shown),
        "chance": ("Chance", results.shown),
        "p_holm": ("p, corrected", b.p_value),
    }
    return b.Folded(
        "The controls as a table", [b.table(named, columns, "From group_controls.csv.")]
    )


def _removes(results: Results) -> bool:
    paths = (results.layout.of_unit("folds", "trials.csv", unit) for unit in results.units)
    return results.config["controls"]["remove"] and any(REMOVED in read_columns(p) for p in paths)


def _adjusted_names(results: Results) -> list[str]:
    wanted = results.config["controls"]["variables"] or ControlOptions(remove=True).adjusted
    return [name for name in wanted if name in set(_alone(results)["variable"])]


def controls_in_words(results: Results) -> Iterator[str]:
    if _removes(results):
        removed = _named(_adjusted_names(results))
        yield (
            f"In each fold, responses of free shape that scaled with {removed} "
            "(linearly and quadratically, or by category) were fitted to the training scans and "
            f"subtracted from all scans ({cite('snoek2019')})."
        )
    reasons = results.table("exclusions", kind="trial")["reason"]
    if count := int(reasons.str.startswith(UNMATCHED).sum()):
        yield (
            f"The classes were matched on {_named(_adjusted_names(results))} within runs, which "
            f"left out {b.counted(count, 'trial')}."
        )
    if names := [name for name in _alone(results)["variable"] if name != ALL]:
        yield (
            f"As controls, the target was decoded in the same folds from {_named(names)} "
            f"({cite('goergen2018')}), and from each ROI's mean signal. The held-out evidence was "
            "tested beyond the former by its partial correlation with the labels, given splines of "
            f"the controls ({cite('dinga2020')})."
        )
