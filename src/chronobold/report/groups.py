"""Groups of participants, side by side."""

from collections.abc import Iterator

import numpy as np
from pandas import DataFrame

from chronobold.evaluation.significance import ALPHA
from chronobold.io.results import read_csv
from chronobold.report import blocks as b
from chronobold.report.results import Results, read_frame

_MOST_PANELS = 8


def groups_section(results: Results) -> b.Section:
    if not (column := results.config.get("groups", {}).get("column")):
        return b.Section("")
    blocks = results.caveats("groups")
    pairs = read_frame(results.layout.top("between_groups.csv"), ["group"])
    if len(pairs):
        pairs = pairs.sort_values("p_value", kind="stable")
        lead = b.Text(_verdict(results, pairs, column), "lead")
        blocks = [lead, *blocks, _picture(results, pairs), _table(results, pairs)]
    return b.Section("Groups compared", blocks)


def group_warnings(results: Results) -> Iterator[str]:
    if results.config["groups"]["column"]:
        for row in read_csv(results.layout.top(".chronobold/groups_notes.csv")):
            yield row["message"]


def _verdict(results: Results, pairs: DataFrame, column: str) -> str:
    tested = pairs[(pairs["descriptive"] == 0) & (pairs["supports_claim"] == 1)]
    if tested.empty:
        return (
            f"The comparison by {column} only describes the data. A test needs an unconfounded "
            "design, and two subjects in each group who do not train each other's decoders."
        )
    clear = tested[tested["p_holm"] <= ALPHA]
    text = (
        f"Of {b.counted(len(tested), 'comparison')} by {column}, {len(clear)} "
        f"{'is' if len(clear) == 1 else 'are'} significant after correction."
    )
    for row in clear.head(1).itertuples():
        higher, lower = (row.group, row.other)[:: 1 if row.difference > 0 else -1]
        text += (
            f" The clearest is with {row.method} in {row.roi}, where {higher} has a higher "
            f"{results.score_words[0]} than {lower} ({b.p_phrase(row.p_holm)})."
        )
    return text


def _picture(results: Results, pairs: DataFrame) -> b.Picture:
    members = read_frame(results.layout.top("group_members.csv"), ["group"])
    cells, names = pairs[["roi", "method"]].drop_duplicates(), sorted(members["group"].unique())
    (name, shown), target = results.score_words, results.target
    figure, panels = b.panels(min(len(cells), _MOST_PANELS), 4, 2.6, sharey=True)
    for axes, (roi, method) in zip(panels, cells.to_numpy(), strict=False):
        rows = results.table("summary", roi=roi, method=method).merge(members, on="subject")
        for place, group in enumerate(names):
            scores = rows[rows["group"] == group][target.score_column]
            spread = place + np.linspace(-0.2, 0.2, len(scores) + 2)[1:-1]
            axes.plot(spread, scores, "o", color=b.colour(place), alpha=0.6, ms=4, mew=0)
            axes.hlines(scores.mean(), place - 0.3, place + 0.3, color=b.colour(place), lw=2.5)
        axes.axhline(rows[target.chance_column].mean(), color=b.GREY, ls="--", lw=1)
        axes.set_xticks(range(len(names)), [b.short(name, 30 // len(names) + 2) for name in names])
        axes.set_title(f"{b.short(roi)}\n{b.short(method)}")
        if shown is b.percent:
            b.percent_axis(axes.yaxis)
    figure.supylabel(name.capitalize(), size=9)
    caption = f"Each subject's {name}, and each group's mean. The dashed line is chance."
    if len(cells) > _MOST_PANELS:
        caption += f" These are the {_MOST_PANELS} clearest differences of {len(cells)}."
    return b.Picture("groups", figure, caption)


def _table(results: Results, pairs: DataFrame) -> b.Block:
    shown = results.score_words[1]
    gap = b.points if shown is b.percent else b.number
    columns: dict[str, b.Column] = {
        "roi": ("ROI", str),
        "method": ("Method", str),
        "group": ("This", str),
        "n_subjects": ("Subjects", b.number),
        "mean": ("Mean", shown),
        "other": ("Minus this", str),
        "n_other": ("Subjects", b.number),
        "mean_other": ("Mean", shown),
        "difference": ("Difference", gap),
        "ci_low": ("From", gap),
        "ci_high": ("To", gap),
        "p_holm": ("p, corrected", b.p_value),
    }
    caption = (
        "Welch's two-sided t-tests, corrected by Holm's method, from between_groups.csv. A score "
        "also depends on head motion and on the number of trials, in which groups may differ."
    )
    table = b.table(pairs, columns, caption)
    return table if len(pairs) <= 10 else b.Folded("Every comparison of groups", [table])
