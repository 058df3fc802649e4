"""Analyses and ROIs side by side, and their differences within subjects."""

from typing import Any

import numpy as np
from pandas import DataFrame

from chronobold.io.layout import OutputLayout
from chronobold.report import blocks as b
from chronobold.report.results import Results, read_frame

_ALPHA = 0.05
_MOST_ROIS = 4
#: Each score's name in words, and the column of its chance level.
_SCORES = {
    "balanced_accuracy": ("Balanced accuracy", "balanced_chance"),
    "r": ("Correlation", "chance"),
    "fidelity": ("Fidelity", "chance"),
}


def overview_section(layout: OutputLayout) -> b.Section:
    """Of a study with several analyses."""
    summary, group = (read_frame(layout.top(f"{name}.csv")) for name in ("summary", "group"))
    blocks: list[b.Block] = []
    for score in (name for name in _SCORES if name in group and group[name].notna().any()):
        means = group[group[score].notna()]
        # An analysis of every region has a map of its own, further down.
        whole = means[means["atlas"] == ""] if "atlas" in means else means
        few = whole[whole.groupby("analysis")["roi"].transform("nunique") <= _MOST_ROIS]
        blocks += [_picture(few, summary, score)] if len(few) else []
        if len(whole):
            blocks.append(b.Folded(f"{_SCORES[score][0]} as a table", [_table(whole, score)]))
    note = (
        "Each analysis's section corrects for its own tests. The table here also gives `p_study`, "
        "which is corrected for all analyses, ROIs and methods."
    )
    blocks.append(b.Text(note, "note"))
    blocks += _differences(read_frame(layout.top("analysis_differences.csv")), "analysis")
    return b.Section("Overview", blocks)


def roi_differences_section(results: Results) -> b.Section:
    if len(results.rois) < 2 or len(results.subjects) < 2:
        return b.Section("")
    return b.Section("ROIs compared", _differences(results.table("roi_differences"), "roi"))


def _format(score: str) -> Any:
    return b.percent if score == "balanced_accuracy" else b.number


def _picture(means: DataFrame, summary: DataFrame, score: str) -> b.Picture:
    name, chance = _SCORES[score]
    methods = list(means["method"].unique())
    figure, (axes,) = b.panels(1, 1, 0.9 + 0.3 * len(means))
    named = ["analysis", *(each for each in ("roi", "method") if means[each].nunique() > 1)]
    for place, row in enumerate(means.to_dict("records")):
        tint = b.colour(methods.index(row["method"]))
        own = np.all([summary[key] == row[key] for key in ("analysis", "roi", "method")], axis=0)
        if len(dots := summary[own][score]) > 1:
            spread = np.linspace(0.14, 0.34, len(dots))
            axes.plot(dots, place + spread, "o", color=tint, alpha=0.45, ms=3, mew=0)
        axes.plot([row.get(chance, 0)] * 2, [place - 0.4, place + 0.4], color=b.GREY, ls="--", lw=1)
        axes.plot([row["ci_low"], row["ci_high"]], [place, place], color=tint, lw=2.5)
        axes.plot(row[score], place, "o", color=tint, ms=7, mec="white")
    labels = [" · ".join(map(b.short, each)) for each in means[named].to_numpy()]
    is_doubtful = means["supports_claim"] == 0
    marks = [" †" if each else "" for each in is_doubtful]
    axes.set_yticks(range(len(means)), list(map(str.__add__, labels, marks)))
    axes.set(ylim=(len(means) - 0.5, -0.5), xlabel=name)
    if score == "balanced_accuracy":
        b.percent_axis(axes.xaxis)
    caption = (
        f"{name} in each analysis, with its 95% interval. The dashed line is chance, and small "
        "dots are subjects."
    )
    if is_doubtful.any():
        caption += " † This design supports no claim; its section says why."
    return b.Picture(f"analyses_{score}", figure, caption)


def _table(means: DataFrame, score: str) -> b.TableBlock:
    (name, chance), shown = _SCORES[score], _format(score)
    columns: dict[str, b.Column] = {
        "analysis": ("Analysis", str),
        "roi": ("ROI", str),
        "method": ("Method", str),
        "n_subjects": ("Subjects", b.number),
        score: (name, shown),
        "ci_low": ("From", shown),
        "ci_high": ("To", shown),
        chance: ("Chance", shown),
        "p_holm": ("p, in its analysis", b.p_value),
        "p_study": ("p, in the study", b.p_value),
        "bf10": ("Bayes factor", b.bayes_factor),
        "p_beyond_controls": ("p beyond controls", b.p_value),
        "confounds": ("Class goes with", str),
    }
    return b.table(means.replace("", np.nan).dropna(axis=1, how="all").fillna({"confounds": ""}),
                   columns, "From group.csv.")  # fmt: skip


def _differences(pairs: DataFrame, by: str) -> list[b.Block]:
    if pairs.empty:
        return []
    things = "analyses" if by == "analysis" else "ROIs"
    is_tested = (pairs["descriptive"] == 0) & (pairs["supports_claim"] == 1)
    n_clear = int((pairs[is_tested]["p_holm"] <= _ALPHA).sum())
    lead = (
        f"Of {b.counted(int(is_tested.sum()), 'comparison')} between {things} within subjects, "
        f"{n_clear} {'is' if n_clear == 1 else 'are'} significant after correction."
    )
    if not is_tested.all():
        lead = (lead if is_tested.any() else "") + (
            " A comparison only describes the data if it has one subject, subjects who train each "
            "other's decoders, or a confounded design."
        )
    shown = pairs.assign(kind=np.where(is_tested, "test", "description"))
    for column in ("difference", "ci_low", "ci_high"):
        shown[column] = [
            b.points(value) if score == "balanced_accuracy" else b.number(value)
            for value, score in zip(pairs[column], pairs["score"], strict=True)
        ]
    columns: dict[str, b.Column] = {by: ("This", str), "other": ("Minus this", str)}
    columns |= {} if by == "roi" else {"roi": ("ROI", str)}
    columns |= {
        "method": ("Method", str),
        "difference": ("Difference", str),
        "ci_low": ("From", str),
        "ci_high": ("To", str),
        "n_subjects": ("Subjects", b.number),
        "p_holm": ("p, corrected", b.p_value),
    }
    columns |= {} if is_tested.all() else {"kind": ("Counts as", str)}
    unit = " Accuracies differ in percentage points." * ("balanced_accuracy" in {*pairs["score"]})
    caption = (
        f"Paired t-tests, corrected by Holm's method, from {by}_differences.csv.{unit} A score "
        f"also depends on how many trials and features the {things} have, and on their noise."
    )
    return [b.Text(lead.strip(), "lead" if by == "roi" else ""), b.table(shown, columns, caption)]
