"""The listed questions: each subject's score in every ROI and region, and the group's test."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame, Series

from chronobold.core.selectors import in_words
from chronobold.evaluation.questions.registry import QUESTIONS, question_class
from chronobold.evaluation.questions.rsa import RSA_BETA
from chronobold.evaluation.significance import ALPHA
from chronobold.io.layout import map_stem, slug
from chronobold.io.maps import read_image
from chronobold.methods.manual import cite
from chronobold.report import blocks as b
from chronobold.report.matrices import class_order, matrix_figure, pair_matrix, panel_title
from chronobold.report.results import Results

_MOST_ROWS, _MOST_PANELS = 20, 6
_OF_RSA = {"rsa": "correlation with the model", RSA_BETA: "beta of the model"}
_TEST: dict[str, b.Column] = {"p_value": ("p", b.p_value), "p_holm": ("p, Holm", b.p_value)}


def statistic_words(results: Results, question: str) -> tuple[str, Callable[[float], str]]:
    """The name of a question's score in running text, and what formats it."""
    if question == "decode":
        return results.score_words
    name = _OF_RSA.get(question) or question_class(question).statistic
    return name, b.percent if question == "pairwise" else b.decimal


def _asked(results: Results) -> list[str]:
    return [name for name in QUESTIONS if results.config[name]["enabled"]]


def questions_in_words(results: Results) -> Iterator[str]:
    """For the methods paragraph."""
    for name in _asked(results):
        group = results.table(f"{name}_group")
        if group.empty:
            continue
        methods = b.listing(list(group["method"].unique()))
        yield _how(name, results.config[name], methods)
        if tests := [test for test in group["test"].unique() if test]:
            yield f"Its mean was tested by a one-sided {b.listing(tests, 'or')}."


def _how(name: str, options: Mapping[str, Any], methods: str) -> str:
    if name == "pairwise":
        return f"Each pair of classes was decoded on its own by {methods}, in the same folds."
    if name == "similarity":
        first, second = (f" whose {in_words(own)}" if own else "" for own in options["between"])
        shared = f" but shared its {b.listing(options['within'])}" if options["within"] else ""
        return (
            f"The {methods} estimate of each trial{second} was correlated with those of the "
            f"trials{first} in other runs ({cite('mumford2014')}). Its mean Fisher z with the "
            f"trials of the same {options['match'] or 'label'} was compared with that with those "
            f"that differed in it{shared}."
        )
    if name == "encoding":
        given = b.listing([os.path.basename(each) for each in options["features"]])
        return (
            f"Ridge regression predicted the {methods} estimates from the standardised features "
            f"({given}), both centred within runs. Each response had its own penalty, chosen on "
            "left-out training data. The score was the correlation with held-out trials, averaged "
            "over runs and over the ROI."
        )
    return (
        f"For the question {name}, the {question_class(name).statistic} was computed on each "
        f"fold's test trials, from the trial estimates of {methods}."
    )


def questions_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for name in _asked(results):
        group, statistic = results.table(f"{name}_group"), question_class(name).statistic
        if group.empty:
            continue
        excess = group["score"] - group["chance"]
        shown = group.loc[excess.nlargest(_MOST_ROWS).index.sort_values()]
        blocks.append(b.Text(_verdict(group, name, statistic), "lead"))
        blocks += [_picture(results, shown, name), _table(results, group, name)]
        highest = group.loc[excess.nlargest(_MOST_PANELS).index.sort_values()]
        blocks += _DETAILS[name](results, highest) if name in _DETAILS else []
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


@dataclass(frozen=True, eq=False)
class Strip:
    """One row of a `strip_figure`."""

    label: str
    subjects: Series
    mean: float
    interval: tuple[float, float]
    chance: float


def strip_figure(rows: Sequence[Strip], label: str) -> Figure:
    """Each subject's value, and their mean with its interval."""
    figure, (axes,) = b.panels(1, 1, 0.9 + 0.3 * len(rows))
    for place, row in enumerate(rows):
        spread = place + np.linspace(-0.3, -0.1, len(row.subjects))
        axes.plot(row.subjects, spread, "o", color=b.BLUE, ms=3.5, alpha=0.6, mew=0)
        axes.plot(row.interval, [place + 0.1] * 2, color="black", lw=1.2)
        axes.plot(row.mean, place + 0.1, "|", color="black", ms=10, mew=2)
        axes.plot([row.chance] * 2, [place - 0.5, place + 0.5], color=b.GREY, ls="--", lw=1)
    axes.set_yticks(range(len(rows)), [row.label for row in rows])
    axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    return figure


def _case(row: Any) -> str:
    return f"{b.short(row.roi, 36)}, {b.short(row.method)}"


def _picture(results: Results, group: DataFrame, name: str) -> b.Picture:
    rows, (statistic, shown) = [], statistic_words(results, name)
    for row in group.itertuples():
        scores = results.table(f"{name}_subjects", roi=row.roi, method=row.method)["score"]
        rows.append(Strip(_case(row), scores, row.score, (row.ci_low, row.ci_high), row.chance))
    figure = strip_figure(rows, statistic.capitalize())
    if shown is b.percent:
        b.percent_axis(figure.axes[0].xaxis)
    caption = (
        f"The {statistic} of each subject (dots), and the mean with its 95% interval. The dashed "
        f"line is chance. At most the {_MOST_ROWS} highest means are shown."
    )
    return b.Picture(f"question_{name}", figure, caption)


def _table(results: Results, group: DataFrame, name: str) -> b.Block:
    statistic, shown = statistic_words(results, name)
    columns: dict[str, b.Column] = {
        "roi": ("ROI", str),
        "method": ("Method", str),
        "score": (statistic.capitalize(), shown),
        "ci_low": ("95% from", shown),
        "ci_high": ("to", shown),
        "p_value": ("p", b.p_value),
        "p_fwe": ("p, over an ROI's regions", b.p_value),
        "p_holm": ("p, Holm", b.p_value),
    }
    table = b.table(group, columns, f"From {name}_group.csv.")
    return b.Folded(f"Every test of {name}", [table]) if len(group) > _MOST_ROWS else table


def _pair_blocks(results: Results, highest: DataFrame) -> list[b.Block]:
    pairs, fits = results.table("pairwise_pairs"), results.table("pairwise_rsa")
    classes, matrices = class_order(results, pairs), {}
    for row in highest.itertuples():
        own = results.table("pairwise_pairs", roi=row.roi, method=row.method)
        matrices[_case(row)] = 100 * pair_matrix(own, classes)
    caption = (
        "Each pair's balanced accuracy less 50%, averaged over subjects. Each panel has its own "
        "scale. pairwise_pairs.csv has every pair's interval and test."
    )
    figure = matrix_figure(matrices, classes, "points above chance", is_signed=True)
    if fits.empty:
        return [b.Picture("pairwise", figure, caption)]
    columns = {"roi": ("ROI", str), "method": ("Method", str), "model": ("Model", str)}
    about = "The pairs' accuracies as dissimilarities, against RSA's models (pairwise_rsa.csv)."
    table = b.table(fits, columns | {"correlation": ("Correlation", b.decimal)} | _TEST, about)
    return [b.Picture("pairwise", figure, caption), b.Folded("The pairs and the models", [table])]


def _similarity_blocks(results: Results, highest: DataFrame) -> list[b.Block]:
    figure, panels = b.panels(len(highest), 3, 2.6)
    for axes, row in zip(panels, highest.itertuples(), strict=True):
        trials = results.table("similarity", roi=row.roi, method=row.method)
        means = trials.groupby("subject")[["mismatch", "match"]].mean()
        axes.plot(means.T, "o-", color=b.BLUE, ms=3, lw=0.8, alpha=0.6)
        axes.set(title=panel_title(_case(row)), ylabel="Fisher's z", xlim=(-0.4, 1.4))
    caption = "Each line is a subject's mean over trials. similarity.csv has every trial."
    return [b.Picture("similarity", figure, caption)]


def _encoding_blocks(results: Results, highest: DataFrame) -> list[b.Block]:
    unit, subject, blocks = results.units[0], results.subjects[0], list[b.Block]()
    for roi in (*results.rois, *results.atlases)[:_MOST_PANELS]:
        folder = results.layout.of_roi("questions", "question-encoding_maps", unit, slug(roi))
        stem = map_stem(folder, subject, highest["method"].iloc[0], "r")
        values = read_image(stem + results.map_extension)[0][results.space(roi).inside]
        figure = results.draw(
            {f"sub-{subject}": np.nan_to_num(values)}, roi, "held-out r", in_units=True
        )
        caption = (
            f"Each {results.one_noun}'s correlation with its prediction in {roi}, for the first "
            "subject. It is not tested. Every subject's maps of r and R² are in `questions/`."
        )
        blocks.append(b.Picture(f"encoding_roi-{slug(roi)}", figure, caption))
    return blocks


_DETAILS = {
    "pairwise": _pair_blocks,
    "similarity": _similarity_blocks,
    "encoding": _encoding_blocks,
}
