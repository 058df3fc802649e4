"""The design, the motion, and everything that was left out."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report.blocks import BLUE, GREY, panels, short
from chronobold.report.results import Results, read_frame

_RUN: dict[str, b.Column] = {
    "subject": ("Subject", str),
    "session": ("Session", str),
    "run": ("Run", str),
}


def quality_section(results: Results) -> b.Section:
    quality = results.table("quality")
    runs = _RUN | {
        "n_scans": ("Scans", b.number),
        "n_betas": ("Betas", b.number),
        "n_censored": ("Censored", b.number),
        "degrees_of_freedom": ("Degrees of freedom", b.number),
        "n_voxels": (results.noun.capitalize(), b.number),
        "mean_fd_mm": ("Mean FD (mm)", b.number),
        "max_fd_mm": ("Largest", b.number),
    }
    design = {
        "subject": ("Subject", str),
        "n_runs": ("Runs", b.number),
        "n_trials": ("Trials", b.number),
        "median_duration_s": ("Duration (s)", b.number),
        "median_interval_s": ("Interval (s)", b.number),
        "order_predictability": ("From order", b.percent),
        "duration_predictability": ("From duration", b.percent),
        "chance": ("Chance", b.percent),
    }
    about_design = (
        "The duration and the interval since the previous event of any kind are medians. The "
        "last columns give the balanced accuracy of guessing a trial's class from the previous "
        "trial's class, or from its own duration. In a randomised design both are near chance."
    )
    if results.target.is_continuous:
        about_design += " The classes are thirds of each run's numbers, or quarters of the circle."
    blocks: list[b.Block] = [_design(results)] if results.has_onsets else []
    if results.tool:
        blocks.append(b.Text(_unchecked(results), "note"))
    elif quality["mean_fd_mm"].notna().any():
        blocks.append(_motion(results))
    blocks += [
        *_exclusions(results),
        *_roi_losses(results),
        b.Folded("Each subject's design", [b.table(results.table("design"), design, about_design)]),
        *(
            []
            if results.tool
            else [b.Folded("How well the design can be estimated", [_inflation(results)])]
        ),
        b.Folded("Each run", [b.table(quality, runs, "From quality.csv.")]),
    ]
    return b.Section("Data quality", blocks)


def _unchecked(results: Results) -> str:
    text = "From betas, head motion and the overlap of the trials' responses could not be checked."
    if results.has_onsets:
        return text
    return (
        f"{text} Nor could the order of trials, their time in the run, their durations and the "
        "pauses between them, as the betas have no onsets."
    )


def onset_warnings(results: Results) -> Iterator[str]:
    if not results.has_onsets:
        yield (
            "The betas have no onsets, so it could not be checked whether runs or subjects repeat "
            "one order of trials, or whether the class goes with time or duration. A column "
            "`onset` in `first_level.trials` allows that."
        )


def _inflation(results: Results) -> b.TableBlock:
    columns = {
        "subject": ("Subject", str),
        "lss_inflation": ("A trial, in LSS", b.number),
        "lsa_inflation": ("A trial, in LSA", b.number),
        "nuisance_inflation": ("Mean response", b.number),
        "class_inflation": ("Difference of classes", b.number),
    }
    caption = (
        "Variance inflation factors: of the median trial by the other trials, and of the mean "
        "response and the classes' difference by the nuisance events. 1 is ideal, and over 5 poor."
    )
    return b.table(results.table("design"), columns, caption)


def _design(results: Results) -> b.Picture:
    unit = results.units[0]
    events = read_frame(results.layout.of_unit("folds", "trials.csv", unit))
    decoded = events[events["status"] == "decoded"]
    first = events[events["name"] == decoded["name"].iloc[0]]
    rows = [(name, first[first["label"] == name]) for name in results.classes]
    if results.target.is_continuous:
        rows = [(results.config["events"]["target"], first)]
    rows = [(name, own[own["status"] == "decoded"]) for name, own in rows]
    others = first[first["status"].isin(["nuisance", "excluded"])]
    figure, (axes,) = panels(1, 1, 0.8 + 0.22 * (len(rows) + 1))
    shown = rows + ([("(not decoded)", others)] if len(others) else [])
    for place, (_, own) in enumerate(shown):
        spans = list(zip(own["onset"], np.maximum(own["duration"], 0.5), strict=True))
        axes.broken_barh(spans, (place - 0.35, 0.7), color=BLUE if place < len(rows) else GREY)
    axes.set_yticks(range(len(shown)), [short(name) for name, _ in shown])
    axes.set(xlabel="Time (s)", ylim=(len(shown) - 0.5, -0.5))
    caption = f"The trials of {first['name'].iloc[0]}, as they are modelled."
    if results.tool or results.config["events"]["pool"]:
        caption = f"The first event of each sample of {first['name'].iloc[0]}."
    return b.Picture(f"design_{slug(unit.replace('-', ''))}", figure, caption)


def _motion(results: Results) -> b.Picture:
    quality = results.table("quality")
    figure, (axes,) = panels(1, 1, 2)
    places = quality["subject"].map({name: i for i, name in enumerate(results.subjects)})
    offsets = quality.groupby("subject")["run"].transform(
        lambda r: np.linspace(-0.25, 0.25, len(r))
    )
    axes.plot(
        places + offsets.astype(float), quality["mean_fd_mm"], "o", color=BLUE, ms=4, alpha=0.6
    )
    step = -(-len(results.subjects) // 25)
    labels = [short(name, 8) for name in results.subjects[::step]]
    axes.set_xticks(range(0, len(results.subjects), step), labels)
    axes.set(
        xlabel="Subject", ylabel="Mean FD (mm)", ylim=(0, 1.15 * quality["mean_fd_mm"].max() or 1)
    )
    return b.Picture("motion", figure, "Each run's mean framewise displacement.")


def _roi_losses(results: Results) -> list[b.Block]:
    rows = []
    for unit, roi in itertools.product(results.units, results.rois + results.atlases):
        regions = read_frame(
            results.layout.of_roi("rois", "dseg.csv", unit, slug(roi)), ["lost_to"]
        )
        if "n_lost" in regions and regions["n_lost"].any():
            counts = {name: regions[name].sum() for name in ("n_voxels", "n_lost")}
            rows.append({"unit": unit, "roi": roi, **counts, "lost_to": max(regions["lost_to"])})
    if not rows:
        return []
    columns = {
        "unit": ("Subject", str),
        "roi": ("ROI", str),
        "n_voxels": (f"{results.noun.capitalize()} kept", b.number),
        "n_lost": ("Lost", b.number),
        "lost_to": (f"To ({results.noun})", str),
    }
    about = "Over the regions that are left. Each ROI's dseg.csv has them one by one."
    title = f"{results.noun.capitalize()} lost from the ROIs"
    return [b.Folded(title, [b.table(pd.DataFrame(rows), columns, about)])]


def _exclusions(results: Results) -> list[b.Block]:
    excluded = results.table("exclusions")
    if excluded.empty:
        return [b.Text("No participant, run, scan or trial chosen by `events` was left out.")]
    counts = excluded.groupby(["kind", "reason"], sort=False)["subject"].agg(["size", "nunique"])
    totals = {
        "kind": ("Left out", str),
        "reason": ("Why", str),
        "size": ("How many", b.number),
        "nunique": ("In subjects", b.number),
    }
    blocks: list[b.Block] = [
        b.table(counts.reset_index(), totals, "exclusions.csv lists each one.")
    ]
    larger = excluded[excluded["kind"] != "scan"]
    if len(larger):
        each = _RUN | {
            "kind": ("What", str),
            "time_s": ("At (s)", b.number),
            "reason": ("Why", str),
        }
        blocks.append(
            b.Folded("Participants, runs, events and trials left out", [b.table(larger, each)])
        )
    return blocks
