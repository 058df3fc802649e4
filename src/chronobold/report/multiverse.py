"""The specification curve, and how much each choice moves the score."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame, Series

from chronobold.evaluation.over_subjects import mean_estimate
from chronobold.evaluation.significance import ALPHA
from chronobold.io.layout import slug
from chronobold.methods.manual import cite
from chronobold.report import blocks as b
from chronobold.report.questions import Strip, strip_figure
from chronobold.report.results import Results, read_frame

_MOST_ROIS = 4


def _specifications(results: Results) -> tuple[DataFrame, list[str]]:
    """specifications.csv, and its columns of choices that vary. Their values stay text."""
    names = list(results.table("specifications"))
    keys = names[1 : names.index("roi")]
    table = read_frame(results.layout.top("specifications.csv"), keys)
    return table, [key for key in (*keys, "method") if table[key].nunique() > 1]


def multiverse_in_words(results: Results) -> Iterator[str]:
    """For the methods paragraph."""
    if not results.config["multiverse"]:
        return
    (table, keys), curve = _specifications(results), results.table("multiverse").iloc[0]
    listed = "; ".join(f"{key}: {', '.join(table[key].unique())}" for key in keys)
    yield (
        f"In a multiverse analysis, decoding was repeated under {curve['n_specifications']} "
        f"specifications, which crossed these choices ({listed}). The settings above were the main "
        "analysis."
    )
    if curve["test"]:
        yield (
            f"The specifications' mean score was tested against chance ({cite('simonsohn2020')}), "
            "and each one's p-value was corrected by the maximum statistic "
            f"({cite('girardi2024')}), with the same {curve['test']} in all."
        )


def multiverse_section(results: Results) -> b.Section:
    if not results.config["multiverse"]:
        return b.Section("")
    (table, keys), blocks = _specifications(results), list[b.Block]()
    for number, (_, curve) in enumerate(results.table("multiverse").iterrows()):
        own, stem = table[table["roi"] == curve["roi"]], f"roi-{slug(curve['roi'])}"
        blocks.append(b.Text(_verdict(results, own, curve), "lead"))
        if number >= _MOST_ROIS or not keys:
            continue
        caption = (
            "Each specification's score with its uncorrected 95% interval, above its choices. A "
            "filled dot is above chance after correction for them all, and orange is the main "
            "analysis. The dashed line is chance."
        )
        blocks.append(b.Picture(f"specifications_{stem}", _curve(results, own, keys), caption))
        caption = (
            "How far each value lies from the mean of the values of its choice, over all other "
            "choices. " + _effects_caption(results)
        )
        blocks.append(b.Picture(f"choices_{stem}", _effects(results, own, keys), caption))
    note = (
        "Report the main analysis together with the whole curve. The highest score is biased "
        "upwards, and is no result. specifications.csv has every row."
    )
    return b.Section("Multiverse", [*blocks, b.Text(note, "note")])


def _verdict(results: Results, own: DataFrame, curve: Series) -> str:
    low, median, high = map(results.shown, own["score"].quantile([0, 0.5, 1]))
    text = (
        f"Over {len(own)} specifications{results.in_roi(curve['roi'])}, the "
        f"{results.score_words[0]} runs from {low} to {high}, with a median of {median} (chance is "
        f"{results.shown(curve['chance'])})."
    )
    if not curve["supports_claim"]:
        return f"{text} The design is confounded, so the curve only describes the data."
    if not curve["test"]:
        return (
            f"{text} A test of the curve needs several subjects decoded apart, or `permutations`."
        )
    verdict = "above chance" if curve["p_holm"] <= ALPHA else "not shown to be above chance"
    return (
        f"{text} As a whole the curve is {verdict} ({b.p_phrase(curve['p_holm'])}). After "
        f"correction, {curve['n_significant']} of them are above chance."
    )


def _levels(own: DataFrame, keys: Sequence[str]) -> list[tuple[int, str, str]]:
    """The place on an axis of each key and value, with a gap between the keys."""
    pairs = [(key, value) for key in keys for value in own[key].unique()]
    return [(place + keys.index(key), key, value) for place, (key, value) in enumerate(pairs)]


def _label(key: str, value: str) -> str:
    return f"{key.removeprefix('preprocess.').removeprefix('methods.')}: {b.short(value)}"


def _curve(results: Results, own: DataFrame, keys: Sequence[str]) -> Figure:
    levels, own = _levels(own, keys), own.sort_values("score", kind="stable")
    heights = 2.4, 0.4 + 0.17 * levels[-1][0]
    figure = Figure(figsize=(b.WIDTH, sum(heights) + 0.4), layout="constrained")
    scores, grid = figure.subplots(2, sharex=True, height_ratios=heights)
    ranks, size = np.arange(1, len(own) + 1), float(np.clip(400 / len(own), 1, 5))
    colours = np.where(own["main"], b.ORANGE, b.BLUE)
    is_clear = (own["p_corrected"] <= ALPHA) & (own["supports_claim"] == 1)
    scores.vlines(ranks, own["ci_low"], own["ci_high"], colours, lw=size / 4, alpha=0.5)
    fills = np.where(is_clear, colours, "white")
    scores.scatter(ranks, own["score"], size**2, fills, edgecolors=colours, zorder=3)
    scores.axhline(own["chance"].mean(), color=b.GREY, ls="--", lw=1)
    results.score_axis(scores.yaxis, top=None)
    for place, key, value in levels:
        has = (own[key] == value).to_numpy()
        grid.scatter(ranks[has], np.full(has.sum(), place), 30, colours[has], "|", lw=size / 2)
    grid.set_yticks([each[0] for each in levels], [_label(*each[1:]) for each in levels], size=8)
    grid.set(xlabel="Specifications, by their score", ylim=(levels[-1][0] + 1, -1))
    return figure


def _effects_caption(results: Results) -> str:
    if len(results.subjects) > 1:
        return "Dots are subjects, and black is their mean with its 95% interval."
    return "Dots are specifications, and black is their mean. One subject gives no interval."


def _effects(results: Results, own: DataFrame, keys: Sequence[str]) -> Figure:
    scores = results.table("specifications_subjects", roi=own["roi"].iloc[0])
    scores = scores.merge(own[["specification", *keys]], on="specification")
    scale, strips = 1 if results.target.is_continuous else 100, []
    for key in keys:
        alike = scores.groupby(["subject", *(other for other in keys if other != key)])["score"]
        gaps = (scale * (scores["score"] - alike.transform("mean")))[alike.transform("size") > 1]
        for value, of_value in gaps.groupby(scores[key], sort=False):
            by_subject = of_value.groupby(scores["subject"]).mean()
            mean = mean_estimate(by_subject.to_numpy())
            dots = by_subject if len(by_subject) > 1 else of_value
            strips.append(Strip(_label(key, value), dots, mean.value, (mean.low, mean.high), 0))
    unit = "" if results.target.is_continuous else " (points)"
    return strip_figure(strips, f"Change in the {results.score_words[0]}{unit}")
