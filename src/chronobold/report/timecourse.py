"""Time courses: the score at each time, from each time to every other, and the evidence."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from chronobold.evaluation.significance import ALPHA
from chronobold.report import blocks as b
from chronobold.report.results import Results

_MOST_PANELS, _MOST_LINES = 6, 10
_TIME = "Time after the onset (s)"


def timecourse_section(results: Results) -> b.Section:
    options = results.config.get("timecourse", {})
    if not options.get("enabled"):
        return b.Section("")
    scores, evidence = results.table("timecourse"), results.table("evidence")
    clusters, blocks = results.table("timecourse_clusters"), list[b.Block]()
    rois = list(evidence["roi"].unique())[:_MOST_PANELS]
    if len(scores):
        scores = scores.assign(excess=scores["score"] - scores["chance"])
        own = scores[scores["train_s"] == scores["test_s"]]
        peaks = own.groupby(["roi", "test_s"])["excess"].mean().groupby("roi").max()
        strongest = set(peaks.nlargest(_MOST_PANELS).index)
        rois = [roi for roi in own["roi"].unique() if roi in strongest]
        clear = clusters[clusters["p_fwe"] <= ALPHA]
        blocks += [b.Text(_verdict(results, own, clear), "lead"), *results.caveats("timecourse")]
        blocks.append(_courses(results, own, rois, clear[clear["kind"] == "diagonal"]))
        blocks += [_matrices(results, scores, rois)] if len(scores) > len(own) else []
        blocks += [b.Folded("Clusters over time", [_table(clusters)])] if len(clusters) else []
    if len(evidence) and "predicted" not in evidence:
        blocks.append(_evidence(evidence, rois, options["evidence_from_s"]))
    return b.Section("Time course", blocks)


def _verdict(results: Results, own: Any, clear: Any) -> str:
    means = own.groupby(["roi", "test_s"])[["excess", "score", "chance"]].mean()
    (roi, time_s), (name, shown) = means["excess"].idxmax(), results.score_words
    peak, several = means.loc[roi, time_s], own["roi"].nunique() > 1
    text = (
        f"Over time, the {name} peaks at {time_s:g} s{f' in {roi}' * several}, with "
        f"{shown(peak['score'])} (chance is {shown(peak['chance'])}). "
    )
    count = own["subject"].nunique()
    if count < 2 or results.config["cv"]["scheme"] == "subject":
        return text + "There is no test over time, which needs several subjects decoded apart."
    if (results.table("design")["confounds"] != "").any():
        return text + "The design is confounded, so no cluster shows that there is information."
    if 2.0**-count > ALPHA:
        return text + f"With {count} subjects no cluster can be significant: that takes five."
    spans = [
        f"{_span(row.test_from_s, row.test_to_s)} s{f' in {row.roi}' * several} "
        f"({b.p_phrase(row.p_fwe)})"
        for row in clear[clear["kind"] == "diagonal"].sort_values("p_fwe").itertuples()
    ]
    if not spans:
        return text + "No cluster of times is above chance after correction."
    spans[3:] = [f"{len(spans) - 3} more"] if spans[3:] else []
    return text + f"After correction, these clusters are above chance: {b.listing(spans)}."


def _span(start: float, stop: float) -> str:
    return f"{start:g} to {stop:g}" if stop > start else f"{start:g}"


def cluster_warnings(results: Results) -> Iterator[str]:
    options = results.config["timecourse"]
    if not options["enabled"] or results.table("timecourse").empty:
        return
    clusters = results.table("timecourse_clusters")
    clear = clusters[clusters["p_fwe"] <= ALPHA]
    if ((clear["kind"] == "diagonal") & (clear["test_from_s"] <= 0)).any():
        remedy = " `estimate: deconvolved` allows for the other trials and for the filter."
        yield (
            "A cluster of the time course starts at or before the onset. Unless the trial could be "
            "foreseen, it shows earlier events whose labels go with this trial's, or the trial's "
            "own response, which filtering and interpolation spread backwards."
            + (remedy if options["estimate"] == "scans" else "")
        )
    elif (clear["test_from_s"] < 0).any():
        yield (
            "A cluster in the matrix of times reaches before the onset. That does not show "
            "anticipation: where neighbouring trials' labels are related, a later time's decoder "
            "finds their trace there, even after deconvolution."
        )


def _courses(results: Results, own: Any, rois: list[str], clear: Any) -> b.Picture:
    from scipy.special import stdtrit

    name, shown = results.score_words
    figure, panels = b.panels(len(rois), min(len(rois), 3), 2.8, sharex=True, sharey=True)
    for axes, roi in zip(panels, rois, strict=True):
        rows = own[own["roi"] == roi]
        by_time = rows.pivot(index="test_s", columns="subject", values="score")
        times, mean, count = by_time.index, by_time.mean(axis=1), by_time.shape[1]
        if count > 1:
            half = stdtrit(count - 1, 0.975) * by_time.sem(axis=1)
            axes.plot(times, by_time, color=b.GREY, alpha=0.2, lw=0.6)
            axes.fill_between(times, mean - half, mean + half, color=b.BLUE, alpha=0.25, lw=0)
        axes.plot(times, mean, "o-", color=b.BLUE, ms=3)
        axes.plot(rows.groupby("test_s")["chance"].mean(), color=b.GREY, ls="--", lw=1)
        axes.axvline(0, color=b.GREY, lw=0.6)
        for row in clear[(clear["roi"] == roi) & (clear["supports_claim"] == 1)].itertuples():
            span, place = [row.test_from_s, row.test_to_s], axes.get_xaxis_transform()
            axes.plot(span, [0.03, 0.03], "s-", color=b.ORANGE, lw=4, ms=3, transform=place)
        axes.set_title(b.short(roi, 36))
        if shown is b.percent:
            b.percent_axis(axes.yaxis)
    figure.supxlabel(_TIME, size=9)
    figure.supylabel(name.capitalize(), size=9)
    is_scans = results.config["timecourse"]["estimate"] == "scans"
    caption = (
        f"The {name} of a decoder that is trained and tested at each time, on "
        f"{'the interpolated scan' if is_scans else 'the deconvolved series'}. The dashed line is "
        "chance."
    )
    if own["subject"].nunique() > 1:
        caption += (
            " Thin lines are subjects, the band is their mean's 95% interval, and a bar marks a "
            "significant cluster. The test does not locate a cluster's ends."
        )
    if (total := own["roi"].nunique()) > len(rois):
        caption += f" These are the {len(rois)} highest peaks of {total}; timecourse.csv has all."
    return b.Picture("timecourse", figure, caption)


def _matrices(results: Results, scores: Any, rois: list[str]) -> b.Picture:
    name, shown = results.score_words
    means = scores.groupby(["roi", "train_s", "test_s"])["excess"].mean()
    means = means * (100 if shown is b.percent else 1)
    top = means.loc[rois].abs().max() or 1
    figure, panels = b.panels(len(rois), 2 if len(rois) < 3 else 3, 3.2, sharex=True, sharey=True)
    for axes, roi in zip(panels, rois, strict=True):
        matrix = means.loc[roi].unstack()
        image = axes.pcolormesh(
            matrix.columns, matrix.index, matrix, cmap="RdBu_r", vmin=-top, vmax=top
        )
        axes.plot(matrix.index, matrix.index, color=b.GREY, lw=0.6)
        axes.set(title=b.short(roi, 36), aspect="equal")
        axes.set(xlabel="Tested at (s)", ylabel="Trained at (s)")
    unit = " (points)" * (shown is b.percent)
    figure.colorbar(image, ax=panels, label=f"Above chance{unit}", shrink=0.8)
    caption = (
        f"The {name} of each time's decoder at every other time. A square means a lasting pattern, "
        "and a band along the diagonal a changing one."
    )
    return b.Picture("timecourse_matrix", figure, caption)


def _evidence(evidence: Any, rois: list[str], window: Any) -> b.Picture:
    """For each true class, the evidence for it; for one that was never trained, that for each."""
    prefix = "p_" if any(name.startswith("p_") for name in evidence) else "score_"
    columns = [name for name in evidence if name.startswith(prefix)]
    figure, panels = b.panels(len(rois), min(len(rois), 3), 2.8, sharex=True, sharey=True)
    for axes, roi in zip(panels, rois, strict=True):
        rows = evidence[evidence["roi"] == roi].groupby(["true", "time_s", "subject"])
        means = rows[columns].mean().groupby(["true", "time_s"]).mean()
        lines = [
            (true, column)
            for true in means.index.unique("true")
            for column in ([prefix + true] if prefix + true in columns else columns)
        ]
        for index, (true, column) in enumerate(lines[:_MOST_LINES]):
            label = b.short(true) + f" as {column[len(prefix) :]}" * (column != prefix + true)
            axes.plot(means.loc[true, column], color=b.colour(index), marker=b.marker(index),
                      ms=3, label=label)  # fmt: skip
        if prefix == "p_":
            axes.axhline(1 / len(columns), color=b.GREY, ls="--", lw=1)
        axes.axvline(0, color=b.GREY, lw=0.6)
        axes.set_title(b.short(roi, 36))
    figure.legend(handles=panels[0].get_legend_handles_labels()[0], loc="outside right upper")
    figure.supxlabel(_TIME, size=9)
    figure.supylabel("Probability" if prefix == "p_" else "Score", size=9)
    source = "each time's own decoder"
    if window:
        source = f"one decoder, trained on the mean of {window[0]:g} to {window[1]:g} s"
    caption = f"The mean evidence for each trial's true class, from {source} (evidence.csv)."
    if window:
        caption += " Without a response it may favour one class, so compare a line with its start."
    return b.Picture("timecourse_evidence", figure, caption)


def _table(clusters: Any) -> b.TableBlock:
    def span(side: str) -> list[str]:
        ends = np.array(clusters[[f"{side}_from_s", f"{side}_to_s"]])
        return [_span(start, stop) for start, stop in ends]

    columns: dict[str, tuple[str, Any]] = {
        "roi": ("ROI", str),
        "kind": ("In the", str),
        "train": ("Trained at (s)", str),
        "test": ("Tested at (s)", str),
        "mass": ("Mass", b.number),
        "p_fwe": ("p, corrected", b.p_value),
    }
    caption = (
        "From timecourse_clusters.csv. A cluster's mass is the sum of t over adjacent times with "
        "p < 0.05. Flipping the subjects' signs corrects it for all times and ROIs."
    )
    shown = clusters.assign(train=span("train"), test=span("test")).sort_values(["kind", "p_fwe"])
    return b.table(shown, columns, caption)
