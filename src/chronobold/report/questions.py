"""The listed questions: each subject's score in every ROI and region, and the group's test."""

from collections.abc import Callable, Iterator

import numpy as np
from pandas import DataFrame

from chronobold.evaluation.questions.registry import QUESTIONS, question_class
from chronobold.evaluation.significance import ALPHA
from chronobold.report import blocks as b
from chronobold.report.results import Results

_MOST_ROWS = 20


def statistic_words(results: Results, question: str) -> tuple[str, Callable[[float], str]]:
    """The name of a question's score in running text, and what formats it."""
    if question == "decode":
        return results.score_words
    name = "correlation with the model" if question == "rsa" else question_class(question).statistic
    return name, b.decimal


def _asked(results: Results) -> list[str]:
    return [name for name in QUESTIONS if results.config[name]["enabled"]]


def questions_in_words(results: Results) -> Iterator[str]:
    """For the methods paragraph."""
    for name in _asked(results):
        group = results.table(f"{name}_group")
        if group.empty:
            continue
        methods = b.listing(list(group["method"].unique()))
        yield (
            f"For the question {name}, the {question_class(name).statistic} was computed on each "
            f"fold's test trials, from the trial estimates of {methods}."
        )
        if tests := [test for test in group["test"].unique() if test]:
            yield f"Its mean was tested by a one-sided {b.listing(tests, 'or')}."


def questions_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for name in _asked(results):
        group, statistic = results.table(f"{name}_group"), question_class(name).statistic
        if group.empty:
            continue
        excess = group["score"] - group["chance"]
        shown = group.loc[excess.nlargest(_MOST_ROWS).index.sort_values()]
        blocks.append(b.Text(_verdict(group, name, statistic), "lead"))
        blocks += [_picture(results, shown, name, statistic), _table(group, name, statistic)]
    return b.Section("Further questions", blocks)


def _verdict(group: DataFrame, name: str, statistic: str) -> str:
    text = f"For the question {name}, "
    if not group["supports_claim"].all():
        return f"{text}the design is confounded, so the {statistic} only describes the data."
    if group["p_holm"].isna().all():
        return f"{text}the {statistic} is untested: that takes several subjects or `permutations`."
    count = int((group["p_holm"] <= ALPHA).sum())
    return (
        f"{text}the {statistic} is above chance in {count} of {b.counted(len(group), 'test')}, "
        "after Holm's correction."
    )


def _picture(results: Results, group: DataFrame, name: str, statistic: str) -> b.Picture:
    figure, (axes,) = b.panels(1, 1, 0.9 + 0.3 * len(group))
    labels = []
    for place, row in enumerate(group.itertuples()):
        scores = results.table(name, roi=row.roi, method=row.method)["score"]
        spread = place + np.linspace(-0.3, -0.1, len(scores))
        axes.plot(scores, spread, "o", color=b.BLUE, ms=3.5, alpha=0.6, mew=0)
        axes.plot([row.ci_low, row.ci_high], [place + 0.1] * 2, color="black", lw=1.2)
        axes.plot(row.score, place + 0.1, "|", color="black", ms=10, mew=2)
        axes.plot([row.chance] * 2, [place - 0.5, place + 0.5], color=b.GREY, ls="--", lw=1)
        labels.append(f"{b.short(row.roi, 36)}, {b.short(row.method)}")
    axes.set_yticks(range(len(group)), labels)
    axes.set(xlabel=statistic.capitalize(), ylim=(len(group) - 0.5, -0.5))
    caption = (
        f"The {statistic} of each subject (dots), and the mean with its 95% interval. The dashed "
        f"line is chance. At most the {_MOST_ROWS} highest means are shown; {name}.csv has all."
    )
    return b.Picture(f"question_{name}", figure, caption)


def _table(group: DataFrame, name: str, statistic: str) -> b.Block:
    columns: dict[str, b.Column] = {
        "roi": ("ROI", str),
        "method": ("Method", str),
        "score": (statistic.capitalize(), b.decimal),
        "ci_low": ("95% from", b.decimal),
        "ci_high": ("to", b.decimal),
        "p_value": ("p", b.p_value),
        "p_fwe": ("p, over an ROI's regions", b.p_value),
        "p_holm": ("p, Holm", b.p_value),
    }
    table = b.table(group, columns, f"From {name}_group.csv.")
    return b.Folded(f"Every test of {name}", [table]) if len(group) > _MOST_ROWS else table
