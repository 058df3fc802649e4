"""Which trials trained and which were tested, and the evidence for each class."""

from typing import Any

import numpy as np
from pandas import DataFrame

from chronobold.core.selectors import in_words
from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report.results import Results

_MOST_PANELS, _MOST_NAMED = 6, 4


def has_selectors(cv: dict[str, Any]) -> bool:
    return any(isinstance(cv.get(side), dict) for side in ("train", "test"))


def is_cross_decoding(cv: dict[str, Any]) -> bool:
    return cv["both_ways"] or has_selectors(cv)


def _sides(cv: dict[str, Any]) -> list[str]:
    sides = [
        f"{verb} on trials whose {in_words(cv[side])}"
        for side, verb in (("train", "trained"), ("test", "tested"))
        if isinstance(cv[side], dict) and cv[side]
    ]
    return [f"Decoders were {', and '.join(sides)}."] if sides else []


def question_in_words(results: Results) -> str:
    """What an analysis asks, to stand above its answer."""
    events, names = results.config["events"], list(results.classes)
    what = f"Telling {len(names)} classes apart"
    if not results.methods:
        return ""
    if events["target"]:
        what = f"Predicting {events['target']}"
    elif len(names) <= _MOST_NAMED:
        what = f"Telling {b.listing(names)} apart"
    where = f", in trials whose {in_words(events['where'])}" if events["where"] else ""
    return " ".join([f"{what}{where}.", *_sides(results.config["cv"])])


def trials_in_words(config: dict[str, Any]) -> list[str]:
    """Sentences on the selectors of a config."""
    events, cv = config["events"], config["cv"]
    named = events["classes"] if isinstance(events["classes"], dict) else {}
    sentences = [
        f"The class {name} held the events whose {in_words(each)}."
        for name, each in named.items()
        if isinstance(each, dict) and each
    ]
    if events["where"]:
        sentences.append(f"Only trials whose {in_words(events['where'])} were decoded.")
    sentences += _sides(cv)
    if cv["both_ways"]:
        sentences.append("The two sides were also exchanged, and the scores pooled both ways.")
    if cv["group_by"]:
        sentences.append(f"No value of {cv['group_by']} was on both sides of a fold.")
    return sentences


def trials_section(results: Results) -> b.Section:
    cv, sentences = results.config["cv"], trials_in_words(results.config)
    blocks: list[b.Block] = [b.Text(" ".join(sentences))] if sentences else []
    if not is_cross_decoding(cv):
        return b.Section("Trials", blocks)
    trials = results.table("predictions")
    if results.table("summary").empty:
        lead = "No test trial is of a class that was trained, so there is evidence and no accuracy."
        blocks.insert(0, b.Text(lead, "lead"))
    if any(name.startswith("score_") for name in trials):
        blocks += _each_way(trials) if cv["both_ways"] else []
        blocks += _evidence(results, trials)
        blocks += _evidence_tests(results) if len(results.units) > 1 and has_selectors(cv) else []
    return b.Section("Trials", blocks)


def _evidence_tests(results: Results) -> list[b.Block]:
    tests = results.table("evidence_differences")
    if not (rows := tests.to_dict("records")):
        return []
    trained = rows[0]["evidence_for"], rows[0]["over"]
    columns: dict[str, b.Column] = {
        "roi": ("ROI", str),
        "method": ("Method", str),
        "true": ("Untrained class", str),
        "other": ("Minus", str),
        "difference": ("Evidence", b.decimal),
        "ci_low": ("From", b.decimal),
        "ci_high": ("To", b.decimal),
        "p_value": ("p", b.p_value),
        "p_holm": ("p, corrected", b.p_value),
    }
    caption = (
        f"Differences in the evidence for {trained[0]} over {trained[1]}, in standard deviations "
        "of each subject's trials, with two-sided paired t-tests. From evidence_differences.csv."
    )
    table = b.table(tests, columns, caption)
    if len(rows) > 2 or not tests["supports_claim"].all():
        return [table]
    gaps = [
        f"{row['difference']:+.2f} SD from {row['other']} ({b.p_phrase(row['p_holm'])}, corrected)"
        for row in rows
        if row["true"] == rows[0]["true"]
    ]
    lead = (
        f"{rows[0]['true']} was not trained, and counts in no accuracy. Its evidence for "
        f"{trained[0]} lies {b.listing(gaps)}."
    )
    return [b.Text(lead, "lead"), table]


def _each_way(trials: DataFrame) -> list[b.Block]:
    scored = trials[trials["cv_scored"] == 1]
    hits = scored.assign(hit=scored["true"] == scored["predicted"])
    keys = ["roi", "method", "cv_side"]
    subjects = hits.groupby([*keys, "subject", "true"])["hit"].mean().groupby([*keys, "subject"])
    means = subjects.mean().groupby(keys).mean().unstack().reset_index()
    columns: dict[str, b.Column] = {
        "roi": ("ROI", str),
        "method": ("Method", str),
        "test": ("From train to test", b.percent),
        "train": ("From test to train", b.percent),
    }
    caption = (
        "Balanced accuracy in each way, from predictions.csv, where `cv_side` tells them apart."
    )
    return [b.table(means, columns, caption.replace("`", ""))] if len(means) else []


def _evidence(results: Results, trials: DataFrame) -> list[b.Block]:
    """How often the test trials of each class are taken for each class that was trained."""
    cases = list(trials.groupby(["roi", "method"], sort=False))[:_MOST_PANELS]
    named = sorted(trials["predicted"].unique())
    true = sorted(trials["true"].unique())
    untrained = set(trials[trials["cv_scored"] == 0]["true"])
    if not untrained:
        return []
    figure, panels = b.panels(len(cases), 2, 1.2 + 0.35 * len(true), sharey=True)
    for axes, ((roi, method), rows) in zip(panels, cases, strict=True):
        left = np.zeros(len(true))
        for number, name in enumerate(named):
            chosen = (rows["predicted"] == name).groupby([rows["true"], rows["subject"]]).mean()
            shares = chosen.groupby("true").mean().reindex(true, fill_value=0).to_numpy()
            axes.barh(
                range(len(true)), shares, left=left, color=b.colour(number), label=b.short(name)
            )
            left += shares
        ticks = [b.short(name) + " *" * (name in untrained) for name in true]
        axes.set_yticks(range(len(true)), ticks)
        axes.set(
            xlim=(0, 1), xlabel="Share of the test trials", title=f"{method}{results.in_roi(roi)}"
        )
        b.percent_axis(axes.xaxis)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", title="Named")
    caption = (
        "What the decoders named, for the test trials of each class. A star marks a class that was "
        "never trained: its trials have scores in predictions.csv, and count in no accuracy. All "
        "of them may lean one way for reasons that have nothing to do with the classes."
    )
    return [b.Picture(f"evidence_roi-{slug(cases[0][0][0])}", figure, caption)]
