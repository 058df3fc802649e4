"""The permutation test: each score beside those that made-up labels get."""

from typing import Any

import numpy as np
from pandas import DataFrame

from chronobold.evaluation.significance import group_null
from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report.blocks import GREY, colour, panels, short
from chronobold.report.crossing import has_selectors
from chronobold.report.results import Results

_HOW = {
    "shuffle trials": "the trials' labels were shuffled",
    "shuffle blocks": "whole blocks were shuffled",
    "shuffle groups": "the labels of whole groups of trials were shuffled, in all runs alike",
    "shift trials": "the order of labels was shifted circularly",
    "shift blocks": "the order of blocks was shifted circularly",
}


def inference_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    if count := results.config["permutations"]:
        least = f"A subject's p-value cannot be below {1 / (count + 1):.2g}."
        blocks.append(b.Text(f"{relabelling_in_words(results)} {least}"))
        for roi in results.rois:
            blocks += [_picture(results, roi), *_prevalence(results, roi)]
    return b.Section("Permutation test", blocks)


def relabelling_in_words(results: Results) -> str:
    count, runs = results.config["permutations"], results.table("relabelling")
    schemes = runs.groupby("relabelling")["subject"].nunique()
    schemes = [
        _HOW[name] + (f" ({b.counted(n_subjects, 'subject')})" if len(schemes) > 1 else "")
        for name, n_subjects in schemes.items()
    ]
    cv = results.config["cv"]
    owner = [] if cv["scheme"] == "subject" else ["subject"]
    alike = runs.duplicated([*owner, "draw"]).any()
    return (
        f"Everything that learns from labels was repeated on {b.counted(count, 'relabelling')}. "
        f"Within each run, {b.listing(schemes)}."
        + (" Runs that present one order were relabelled alike." if alike else "")
        + (" Trials that are only tested kept their labels." if has_selectors(cv) else "")
    )


def _null(results: Results, roi: str, method: str) -> DataFrame:
    own = results.table("summary", roi=roi, method=method)
    rows = results.table("permutations", roi=roi, method=method)
    by_subject = rows.pivot(index="permutation", columns="subject", values=results.score_column)
    return group_null(
        own[results.score_column].to_numpy(),
        [by_subject[subject].to_numpy() for subject in own["subject"]],
        results.config["cv"]["scheme"] != "subject"
        and not results.config["methods"][method].get("borrow"),
        results.config["seed"],
    )


def _edges(null: DataFrame) -> Any:
    """Scores lie on a lattice. Every bin holds equally many of its points, or it looks jagged."""
    values = np.unique(null.round(8))
    step = np.diff(values).min() if len(values) > 1 else 0.01
    wanted = (values[-1] - values[0]) / min(25, 2 * len(null) ** 0.4)
    width = step * max(1, round(wanted / step))
    return np.arange(values[0] - step / 2, values[-1] + width, width)


def _picture(results: Results, roi: str) -> b.Picture:
    figure, all_axes = panels(len(results.methods), 3, 1.9, sharex=True)
    for index, (method, axes) in enumerate(zip(results.methods, all_axes, strict=True)):
        null, row = _null(results, roi, method), results.table("group", roi=roi, method=method)
        axes.hist(null, _edges(null), color=GREY, alpha=0.55)
        axes.axvline(row[results.score_column].item(), color=colour(index), lw=2.5)
        axes.set_title(f"{short(method)}: {b.p_phrase(row['p_value'].item())}")
        axes.set(yticks=[])
        axes.tick_params(labelbottom=True)
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
        axes.spines["left"].set_visible(False)
        results.score_axis(axes.xaxis, None)
    whose = "subjects' mean " if len(results.subjects) > 1 else ""
    caption = (
        f"The {whose}{results.score_name}{results.in_roi(roi)} with the true labels (line) and "
        "after relabelling (grey). These p-values are not corrected."
    )
    return b.Picture(f"permutations_roi-{slug(roi)}", figure, caption)


def _prevalence(results: Results, roi: str) -> list[b.Block]:
    group = results.table("group", roi=roi)
    if "prevalence" not in group or group["prevalence"].isna().all():
        return []
    columns = {
        "method": ("Method", str),
        "n_subjects": ("Subjects", b.number),
        "n_significant": ("With p ≤ 0.05", b.number),
        "prevalence": ("Prevalence", b.percent),
        "prevalence_low": ("At least", b.percent),
    }
    caption = (
        f"The share of the population in which each method decodes{results.in_roi(roi)}, and its "
        "one-sided 95% lower bound. The test of the mean shows only that some subjects have an "
        "effect; a bound above 50% shows that most do."
    )
    if not group["supports_claim"].all():
        caption += " Here the class goes with something else, so the effect need not be its own."
    return [b.table(group, columns, caption)]
