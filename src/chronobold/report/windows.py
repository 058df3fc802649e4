"""When the information is there: the window search, the single scan and the sweep."""

from typing import Any

import numpy as np
import pandas as pd
from pandas import DataFrame

from chronobold.core.arrays import Array
from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report import window_figures as draw
from chronobold.report.results import Results, read_frame

_MAX_CLASSES = 8
_MAX_LAGS = 6


def windows_section(results: Results) -> b.Section:
    options = results.config["methods"]
    searches = results.methods_of_type("window_search")
    scans = [m for m in results.methods_of_type("single_scan") if options[m]["delay_s"] is None]
    blocks: list[b.Block] = []
    for roi in results.rois:
        if searches or scans:
            blocks.append(_gaps(results, roi))
        for method in searches + scans:
            own = (_search if method in searches else _scan)(results, roi, method)
            if method == (searches + scans)[0]:
                blocks += own
            else:
                blocks.append(b.Folded(f"{method}{results.in_roi(roi)}", own))
        if any(each.get("sweep_lengths_s") for each in options.values()):
            blocks.append(_sweep(results, roi))
    if searches or scans:
        text = (
            "Report the nested score: its window was chosen without the test trials. "
            '"Best on test" takes the window that suits each fold\'s test trials best, as Choupan '
            "et al. did. It is exploratory, and lies above chance even in pure noise."
        )
        blocks.insert(0, b.Text(text))
    return b.Section("Time windows", blocks)


def _over(results: Results) -> str:
    return f", averaged over {len(results.subjects)} subjects" if results.subjects[1:] else ""


def _chance(results: Results, roi: str) -> float:
    return float(results.table("summary", roi=roi)["balanced_chance"].mean())


def _name(kind: str, roi: str, method: str) -> str:
    return f"{kind}_roi-{slug(roi)}_method-{slug(method)}"


def _tested(results: Results, roi: str, method: str) -> DataFrame:
    suffix, where = "desc-exploratory_map.csv", (slug(roi), slug(method), "windows")
    paths = [results.layout.of_method(suffix, unit, *where) for unit in results.units]
    return pd.concat(map(read_frame, paths), ignore_index=True)


def _gaps(results: Results, roi: str) -> b.TableBlock:
    gaps = results.table("exploratory_windows", roi=roi).groupby("method", sort=False)
    chosen = results.table("windows", roi=roi).groupby("method")[["start_s", "end_s"]].median()
    rows = gaps.mean(numeric_only=True).join(chosen).reset_index()
    rows["window"] = [
        f"{start:.3g} s" if start == end else f"{start:.3g} to {end:.3g} s"
        for start, end in zip(rows["start_s"], rows["end_s"], strict=True)
    ]
    columns: dict[str, b.Column] = {
        "method": ("Method", str),
        "n_windows": ("Candidates", b.number),
        "window": ("Median choice", str),
        "nested_balanced_accuracy": ("Nested", b.percent),
        "best_on_test_balanced_accuracy": ("Best on test (exploratory)", b.percent),
        "balanced_gap": ("Gap (points)", b.points),
    }
    caption = (
        f"{results.score_name.capitalize()}{results.in_roi(roi)}{_over(results)}. Chance is "
        f"{b.percent(_chance(results, roi))}. From windows.csv and exploratory_windows.csv."
    )
    return b.table(rows, columns, caption)


def _search(results: Results, roi: str, method: str) -> list[b.Block]:
    classes, title = results.classes[:_MAX_CLASSES], f"{method}{results.in_roi(roi)}"
    some = f" The first {_MAX_CLASSES} classes are shown." if classes != results.classes else ""
    ten_best: Any = results.detail(roi, method, "ten_best")
    choices = b.Picture(
        _name("windows", roi, method),
        draw.choices(ten_best, results.detail(roi, method, "influence"), classes),
        f"{title}, from the training trials alone. Left: each fold's window (blue), and its next "
        f"nine (grey). Middle: these last {ten_best['length_s'].mean():.1f} s on average. Right: "
        "each lag's share of a window's strongest 1% of features, where 1 is an even share; the "
        f"band is one standard deviation over the folds.{some}",
    )
    chosen = results.table("windows", roi=roi, method=method)
    tested = b.Picture(
        _name("exploratory_windows", roi, method),
        draw.start_by_end(_tested(results, roi, method), classes, chosen, _chance(results, roi)),
        f"Exploratory: the {results.score_name} of {title}, and each class's sensitivity, for "
        f"every window on the test folds{_over(results)}. Dots are the windows that were chosen, "
        f"and the orange mark is chance. Do not report a score picked from these maps.{some}",
    )
    blocks = [*_selection_note(results, method), choices, tested]
    return [*blocks, _sensitivities(results, roi, method), *_by_lag(results, roi, method)]


def _selection_note(results: Results, method: str) -> list[b.Block]:
    if results.config["methods"][method]["features"]["method"] in ("none", "pca"):
        return []
    text = (
        f"Where the selector of {method} drops {results.noun}, it keeps those that differ in a "
        "response of the canonical shape. That pulls the chosen windows and the influence index "
        "towards that response's peak, even in noise. The nested score is not inflated by it. To "
        "ask when the information is there, give the method `features: none` and an ROI."
    )
    return [b.Text(text, "note")]


def _sensitivities(results: Results, roi: str, method: str) -> b.TableBlock:
    gaps = results.table("exploratory_windows", roi=roi, method=method)
    nested = results.table("sensitivity", roi=roi, method=method)
    rows = nested.groupby("class", as_index=False)["sensitivity"].mean()
    rows["best"] = [gaps[f"best_sensitivity_{name}"].mean() for name in rows["class"]]
    columns: dict[str, b.Column] = {
        "class": ("Class", str),
        "sensitivity": ("Nested sensitivity", b.percent),
        "best": ("Best on test (exploratory)", b.percent),
    }
    caption = (
        f"The share of each class's trials that {method} named{results.in_roi(roi)}"
        f"{_over(results)}. In the last column each class has its own best window in each fold."
    )
    return b.table(rows, columns, caption)


def _by_lag(results: Results, roi: str, method: str) -> list[b.Block]:
    unit, is_forest = results.units[0], results.config["methods"][method]["classifier"] == "forest"
    kind = "importance" if is_forest else "patterns"
    found = results.map(unit, roi, method, kind)
    by_class: dict[str, dict[str, Array]] = {}
    for volume, values in found.items():
        name, _, lag = volume.rpartition(" at ")
        by_class.setdefault(name, {})[lag] = np.maximum(values, 0) if is_forest else values
    pictures: list[b.Block] = []
    # Of two classes, one's pattern is the other's negative.
    for name in list(by_class)[: 1 if len(by_class) == 2 else _MAX_CLASSES]:
        shown = _strongest_lags(by_class[name])
        figure = results.draw(shown, roi, f"{kind} / peak", signed=not is_forest)
        meaning = (
            "The forest's importance by lag, taken as zero outside each fold's window."
            if is_forest
            else f"Haufe patterns of {name} by lag: how each {results.one_noun} varies with the "
            "evidence for the class. Inside the chosen window they also hold the noise that was "
            "fitted."
        )
        caption = f"{meaning} {method}{results.in_roi(roi)}, on {unit}, averaged over its folds."
        stem = _name(f"{kind}_by_lag", roi, method) + (f"_class-{slug(name)}" if name else "")
        pictures.append(b.Picture(stem, figure, caption))
    others = [b.Folded("The other classes' patterns by lag", pictures[1:])] if pictures[1:] else []
    return [*pictures[:1], *others]


def _strongest_lags(volumes: dict[str, Array]) -> dict[str, Array]:
    """The strongest lag of each of several stretches of the range."""
    lags, energy = list(volumes), np.array([(each**2).sum() for each in volumes.values()])
    used = np.flatnonzero(energy) if energy.any() else np.arange(1)
    stretches = np.array_split(used, min(_MAX_LAGS, len(used)))
    return {(lag := lags[each[energy[each].argmax()]]): volumes[lag] for each in stretches}


def _scan(results: Results, roi: str, method: str) -> list[b.Block]:
    gaps = results.table("exploratory_windows", roi=roi, method=method)
    figure = draw.delays(
        _tested(results, roi, method),
        results.table("windows", roi=roi, method=method),
        gaps["nested_balanced_accuracy"].mean(),
        _chance(results, roi),
        results.score_name,
    )
    caption = (
        f"The delays that {method} chose{results.in_roi(roi)}, and what each delay would have "
        f"scored on the test folds{_over(results)}."
    )
    picture = b.Picture(_name("delays", roi, method), figure, caption)
    return [picture, _sensitivities(results, roi, method)]


def _sweep(results: Results, roi: str) -> b.Picture:
    rows = results.table("exploratory_sweep", roi=roi)
    bars = " Bars are one standard error." if results.subjects[1:] else ""
    caption = (
        f"Exploratory: time-domain decoding{results.in_roi(roi)} with windows of several lengths "
        f"around the canonical peak{_over(results)}.{bars} The method's own score does not use "
        "them; a length picked here needs new data to be tested. From exploratory_sweep.csv."
    )
    figure = draw.sweep(rows, _chance(results, roi), results.score_name)
    return b.Picture(f"exploratory_sweep_roi-{slug(roi)}", figure, caption)
