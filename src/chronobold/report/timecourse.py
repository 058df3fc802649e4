"""Time courses: the score at each time, from each time to every other, and the evidence."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from pandas import DataFrame

from chronobold.evaluation.significance import ALPHA
from chronobold.io.layout import slug
from chronobold.methods.manual import cite
from chronobold.report import blocks as b
from chronobold.report.method_words import estimator_name
from chronobold.report.questions import statistic_words
from chronobold.report.results import Results

_MOST_PANELS, _MOST_LINES = 6, 10
_TASK = ["question", "method", "model"]
_TIME = "Time after the onset (s)"


@dataclass(frozen=True, eq=False)
class _Course:
    """One question's rows of timecourse.csv and of its clusters, with one method or model.

    `name` tells it from the others, and is empty if there are none.
    """

    name: str
    question: str
    statistic: str
    shown: Callable[[float], str]
    scores: DataFrame
    clusters: DataFrame

    @property
    def is_one_fit(self) -> bool:
        return bool(self.scores["train_s"].isna().all())

    @property
    def diagonal(self) -> DataFrame:
        """The scores at the time that their decoder was trained at."""
        return self.scores[self.is_one_fit | (self.scores["train_s"] == self.scores["test_s"])]

    @property
    def significant(self) -> DataFrame:
        """The clusters along the `diagonal`."""
        found = self.clusters[self.clusters["p_fwe"] <= ALPHA]
        return found[found["kind"] == "diagonal"]

    def file(self, stem: str) -> str:
        return "_".join([stem, *map(slug, filter(None, self.name.split(", ")))])


def _courses(results: Results) -> Iterator[_Course]:
    scores, clusters = results.table("timecourse"), results.table("timecourse_clusters")
    scores = scores.assign(excess=scores["score"] - scores["chance"])
    if "question" not in scores:
        if len(scores):
            yield _Course("", "decode", *results.score_words, scores, clusters)
        return
    clusters = clusters.reindex(columns=clusters.columns.union(_TASK, sort=False))
    for task, own in scores.groupby(_TASK, sort=False):
        words = statistic_words(results, task[0])
        of_task = clusters[(clusters[_TASK] == task).all(axis="columns")]
        yield _Course(", ".join(filter(None, task)), task[0], *words, own, of_task)


def timecourse_section(results: Results) -> b.Section:
    options = results.config.get("timecourse", {})
    if not options.get("enabled"):
        return b.Section("")
    evidence, blocks = results.table("evidence"), list[b.Block]()
    rois = list(evidence["roi"].unique())[:_MOST_PANELS]
    for course in _courses(results):
        peaks = course.diagonal.groupby(["roi", "test_s"])["excess"].mean().groupby("roi").max()
        strongest = set(peaks.nlargest(_MOST_PANELS).index)
        shown = [roi for roi in course.scores["roi"].unique() if roi in strongest]
        caveats = [] if blocks else results.caveats("timecourse")
        if not shown:
            blocks.append(b.Text(f"There is no score over time for {course.name}.", "note"))
            continue
        blocks += [b.Text(_verdict(results, course), "lead"), *caveats]
        blocks.append(_lines(results, course, shown))
        if len(course.scores) > len(course.diagonal):
            blocks.append(_matrices(course, shown))
        if len(course.clusters):
            blocks.append(b.Folded("Clusters over time", [_table(course)]))
        if course.question == "decode":
            rois = [roi for roi in shown if roi in set(evidence["roi"])] or rois
    if len(evidence) and "predicted" not in evidence:
        for method in options["methods"] or [""]:
            own = evidence[evidence["method"] == method] if method else evidence
            blocks.append(_evidence(own, rois, options["evidence_from_s"], method))
    return b.Section("Time course", blocks)


def _verdict(results: Results, course: _Course) -> str:
    own, shown = course.diagonal, course.shown
    means = own.groupby(["roi", "test_s"])[["excess", "score", "chance"]].mean()
    roi, time_s = means["excess"].idxmax()
    peak, several = means.loc[roi, time_s], own["roi"].nunique() > 1
    which = f" ({course.name})" if course.name else ""
    text = (
        f"Over time, the {course.statistic}{which} peaks at {time_s:g} s{f' in {roi}' * several}, "
        f"with {shown(peak['score'])} (chance is {shown(peak['chance'])}). "
    )
    count = own["subject"].nunique()
    is_flipped = count > 1 and results.config["cv"]["scheme"] != "subject"
    if not is_flipped and not _is_permuted(results):
        return text + "A test over time needs several subjects decoded apart, or `permutations`."
    if not course.clusters["supports_claim"].all():
        return text + "The design is confounded, so no cluster shows that there is information."
    if is_flipped and 2.0**-count > ALPHA:
        return text + f"With {count} subjects no cluster can be significant: that takes five."
    spans = [
        f"{_span(row.test_from_s, row.test_to_s)} s{f' in {row.roi}' * several} "
        f"({b.p_phrase(row.p_fwe)})"
        for row in course.significant.sort_values("p_fwe").itertuples()
    ]
    if not spans:
        return text + "No cluster of times is above chance after correction."
    spans[3:] = [f"{len(spans) - 3} more"] if spans[3:] else []
    return text + f"After correction, these clusters are above chance: {b.listing(spans)}."


def _is_permuted(results: Results) -> bool:
    return "p_value" in results.table("timecourse")


def timecourse_in_words(results: Results) -> Iterator[str]:
    """For the methods paragraph."""
    options = results.config["timecourse"]
    start, stop = options["range_s"]
    step = f"{options['step_s']:g} s" if options["step_s"] else "one repetition time"
    times = f"from {start:g} to {stop:g} s after the onset, in steps of {step}"
    series = "deconvolved" if options["estimate"] == "deconvolved" else "interpolated"
    with_folds = [name for name in options["questions"] if name not in ("rsa", "similarity")]
    if options["methods"] and with_folds:
        yield (
            f"For the time course of {b.listing(with_folds)}, {b.listing(options['methods'])} "
            "learnt from the training trials as in an ROI. Each test trial was then read as if "
            f"its response peaked at each time {times}."
        )
    elif "decode" in with_folds:
        learner = estimator_name(options["classifier"], options["classifier_options"])
        learner = "ridge regression" if results.target.is_continuous else learner
        yield f"For the time course, {learner} was fitted to the {series} series {times}."
    if not options["methods"] and (others := [name for name in with_folds if name != "decode"]):
        yield f"The time course of {b.listing(others)} came from the {series} series {times}."
    if "rsa" in options["questions"]:
        yield f"RSA was repeated with the response's peak modelled at each time {times}."
    if "similarity" in options["questions"]:
        yield f"Similarity was computed with both trials of a pair read at each time {times}."
    if results.table("timecourse").empty:
        return
    if options["generalise"]:
        yield f"Each time's decoder was also tested at every other time ({cite('king2014')})."
    if _is_permuted(results):
        yield "Each subject's times were tested by relabelling, against each one's highest score."
    if len(results.units) > 1:
        yield f"The group was tested by cluster mass, with sign flips ({cite('maris2007')})."
    elif _is_permuted(results):
        yield f"Clusters of times were tested by their mass, by relabelling ({cite('maris2007')})."


def _span(start: float, stop: float) -> str:
    return f"{start:g} to {stop:g}" if stop > start else f"{start:g}"


def cluster_warnings(results: Results) -> Iterator[str]:
    options = results.config["timecourse"]
    if not options["enabled"] or results.table("timecourse").empty:
        return
    clusters = results.table("timecourse_clusters")
    clear = clusters[(clusters["p_fwe"] <= ALPHA) & clusters["train_from_s"].notna()]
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


def _lines(results: Results, course: _Course, rois: list[str]) -> b.Picture:
    from scipy.special import stdtrit

    name, shown, own, clear = course.statistic, course.shown, course.diagonal, course.significant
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
    how = f"at each time, on {'the interpolated scan' if is_scans else 'the deconvolved series'}"
    if course.is_one_fit:
        how = (
            "with the response's peak modelled at each time. A response lasts several seconds, so "
            "the curve is wider than the information in it"
        )
    whose = f" ({course.name})" if course.name else " of a decoder that is trained and tested"
    caption = f"The {name}{whose} {how}. The dashed line is chance."
    if own["subject"].nunique() > 1:
        caption += (
            " Thin lines are subjects, the band is their mean's 95% interval, and a bar marks a "
            "significant cluster. The test does not locate a cluster's ends."
        )
    if (total := own["roi"].nunique()) > len(rois):
        caption += f" These are the {len(rois)} highest peaks of {total}; timecourse.csv has all."
    return b.Picture(course.file("timecourse"), figure, caption)


def _matrices(course: _Course, rois: list[str]) -> b.Picture:
    name, shown = course.statistic, course.shown
    means = course.scores.groupby(["roi", "train_s", "test_s"])["excess"].mean()
    means = means * (100 if shown is b.percent else 1)
    is_outlined = False
    top = means.loc[rois].abs().max() or 1
    figure, panels = b.panels(len(rois), 2 if len(rois) < 3 else 3, 3.2, sharex=True, sharey=True)
    for axes, roi in zip(panels, rois, strict=True):
        matrix = means.loc[roi].unstack()
        image = axes.pcolormesh(
            matrix.columns, matrix.index, matrix, cmap="RdBu_r", vmin=-top, vmax=top
        )
        is_outlined |= _outline(axes, course, roi)
        axes.plot(matrix.index, matrix.index, color=b.GREY, lw=0.6)
        axes.set(title=b.short(roi, 36), aspect="equal")
        axes.set(xlabel="Tested at (s)", ylabel="Trained at (s)")
    unit = " (points)" * (shown is b.percent)
    figure.colorbar(image, ax=panels, label=f"Above chance{unit}", shrink=0.8)
    caption = (
        f"The {name} of each time's decoder at every other time. A square means a lasting pattern, "
        "and a band along the diagonal a changing one."
    )
    if is_outlined:
        caption += " An outline marks a significant cluster. The test does not locate its edges."
    return b.Picture(course.file("timecourse_matrix"), figure, caption)


def _outline(axes: Axes, course: _Course, roi: str) -> bool:
    """Draw the edges of the cells in significant clusters, and say whether there are any."""
    if "cluster" not in course.scores or "cluster" not in course.clusters:
        return False
    clear = course.clusters.query("p_fwe <= @ALPHA and supports_claim == 1")["cluster"].dropna()
    own = course.scores[course.scores["roi"] == roi]
    cells = own["cluster"].isin(clear).groupby([own["train_s"], own["test_s"]]).any().unstack()
    times = cells.index.to_numpy(float)
    edges = times[0] + (np.arange(len(times) + 1) - 0.5) * (times[1] - times[0])
    inside = np.pad(cells.to_numpy(bool), 1)
    below, along = np.nonzero(np.diff(inside, axis=0))
    axes.hlines(edges[below], edges[along - 1], edges[along], color="black", lw=1.2)
    along, left = np.nonzero(np.diff(inside, axis=1))
    axes.vlines(edges[left], edges[along - 1], edges[along], color="black", lw=1.2)
    return bool(inside.any())


def _evidence(
    evidence: DataFrame, rois: list[str], window: Sequence[float] | None, method: str
) -> b.Picture:
    """For each true class, the evidence for it; for one that was never trained, that for each."""
    evidence = evidence.dropna(axis="columns", how="all")  # the other methods' kind of evidence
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
    source = method or "each time's own decoder"
    if window:
        source = f"one decoder, trained on the mean of {window[0]:g} to {window[1]:g} s"
    caption = f"The mean evidence for each trial's true class, from {source} (evidence.csv)."
    if window:
        caption += " Without a response it may favour one class, so compare a line with its start."
    name = f"timecourse_evidence_{slug(method)}" if method else "timecourse_evidence"
    return b.Picture(name, figure, caption)


def _table(course: _Course) -> b.TableBlock:
    clusters = course.clusters

    def span(side: str) -> list[str]:
        ends = np.array(clusters[[f"{side}_from_s", f"{side}_to_s"]])
        return [_span(start, stop) for start, stop in ends]

    columns: dict[str, b.Column] = {
        "roi": ("ROI", str),
        "kind": ("In the", str),
        "train": ("Trained at (s)", str),
        "test": ("Tested at (s)", str),
        "mass": ("Mass", b.number),
        "p_fwe": ("p, corrected", b.p_value),
    }
    if course.is_one_fit:
        del columns["train"]
    how = "t over adjacent times with p < 0.05. Flipping the subjects' signs"
    if (clusters["test"] == "relabellings").any():
        how = "z over adjacent times with p < 0.05. Relabelling the trials"
    caption = (
        f"From timecourse_clusters.csv. A cluster's mass is the sum of {how} corrects it for all "
        "times and ROIs."
    )
    shown = clusters.assign(train=span("train"), test=span("test")).sort_values(["kind", "p_fwe"])
    return b.table(shown, columns, caption)
