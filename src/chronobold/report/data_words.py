"""The data, the trials and the cleaning, in sentences for a paper.

They are written from the tables, so a setting that took no effect is not reported as done.
"""

import re
from collections.abc import Collection, Iterator, Sequence

from pandas import DataFrame

from chronobold.datasets.first_level.options import TOOLS
from chronobold.io.layout import UNMATCHED, slug
from chronobold.report import blocks as b
from chronobold.report.crossing import trials_in_words
from chronobold.report.method_words import (
    CONVOLVING,
    IGNORING_NUISANCE,
    MODELLING_NUISANCE,
    contrast_in_words,
)
from chronobold.report.results import Results, read_frame

_MOST_NAMED = 12
_FEATURES = {
    "voxels": "voxels",
    "vertices": "vertices of the cortical surface",
    "grayordinates": "grayordinates",
    "regions": "regions' time series",
}
_CONFOUNDS = {
    "motion": "the six motion parameters",
    "motion_derivatives": "12 motion regressors (the parameters and their derivatives)",
    "motion_24": "24 motion regressors (the parameters, their derivatives and the squares of both)",
    "wm_csf": "the two mean signals of white matter and CSF",
    "wm_csf_full": "eight tissue regressors (the white-matter and CSF signals, their derivatives "
    "and the squares of both)",
    "global_signal": "the global signal",
    "global_signal_full": "four global regressors (the signal, its derivative and their squares)",
    "acompcor": "up to six anatomical CompCor components",
    "acompcor_all": "all anatomical CompCor components",
    "tcompcor": "the temporal CompCor components",
    "cosine": "the confound table's cosine regressors",
    "aroma": "the ICA-AROMA motion components",
}
#: By pattern of the `reason` in exclusions.csv.
_CENSORING = {
    "first scans": "at the start of a run",
    "non-steady state": "marked as non-steady-state",
    "censored in the input": "missing from the input",
    "blank": "without signal",
    "framewise_displacement above (.*)": r"with a framewise displacement above \1 mm",
    "std_dvars above (.*)": r"with a standardised DVARS above \1",
    "framewise_displacement is n/a": "without a framewise displacement",
    "std_dvars is n/a": "without a DVARS",
}
_SCALINGS = {
    "zscore": "was z-scored within each run",
    "psc": "was scaled to percent of its mean in each run",
    "psc_rest": "was scaled to percent change from rest in each run",
}


def roi_sizes(results: Results, roi: str) -> list[int]:
    """How many features a decoder had: in each unit and, if the ROI is divided, each region."""
    sizes: list[int] = []
    for unit in results.units:
        regions = read_frame(results.layout.of_roi("rois", "dseg.csv", unit, slug(roi)))["n_voxels"]
        sizes += regions.tolist() if roi in results.atlases else [int(regions.sum())]
    return sizes


def _range(values: Collection[float], form: str = ",") -> str:
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"


def _named(names: Sequence[str]) -> str:
    """To follow their number, unless they are too many to list."""
    return f" ({b.listing(names)})" if len(names) <= _MOST_NAMED else ""


def _were(count: int) -> str:
    return "was" if count == 1 else "were"


def data_in_words(results: Results) -> Iterator[str]:
    design = results.table("design")
    if results.tool:
        by = f" by {TOOLS[results.tool]}" if TOOLS[results.tool] else ""
        kind = f"whose betas had been estimated beforehand{by}"
    else:
        kind = f"with a repetition time of {_range(results.table('quality')['tr_s'], 'g')} s"
    yield (
        f"{'Simulated data' if results.simulated else 'Data'} of "
        f"{b.counted(len(design), 'subject')} were analysed: "
        f"{b.counted(design['n_runs'].sum(), 'run')} in all, {kind}."
    )
    yield f"The features were {_FEATURES[results.noun]}."
    for name, options in results.config["rois"].items():
        sizes = roi_sizes(results, name)
        held = f"{_range(sizes)} {results.noun if max(sizes) > 1 else results.one_noun}"
        if name not in results.atlases:
            yield f"The ROI {name} held {held}."
        elif results.noun == "regions":
            yield f"Each region of the ROI {name} was decoded on its own."
        else:
            yield f"Each region of the ROI {name} was decoded on its own, and held {held}."
        if options["localiser"]:
            yield (
                f"It was defined in each subject from the task {options['localiser']}, by "
                f"{contrast_in_words(options['contrast'])}."
            )


def events_in_words(results: Results) -> Iterator[str]:
    options, decoded = results.config["events"], results.events("decoded")
    trials = b.counted(len(decoded), "sample" if options["pool"] or results.tool else "trial")
    if not options["target"]:
        classes = sorted(decoded["label"].unique())
        yield f"There were {trials} of {b.counted(len(classes), 'class')}{_named(classes)}."
    elif period := results.target.period:
        yield (
            f"There were {trials}, and the target was their {options['target']}, an angle with a "
            f"period of {period:g}."
        )
    else:
        yield f"There were {trials}, and the target was their {options['target']}."
    if options["offset_column"]:
        yield f"Each event's {options['offset_column']} was added to its onset."
    if options["merge_gap_s"] is not None:
        yield (
            f"Like events that were at most {options['merge_gap_s']:g} s apart counted as one "
            "trial."
        )
    if options["pool"]:
        alike = "".join(f" and {column}" for column in options["pool"] if column != "run")
        how = "their betas' mean" if results.tool else "one regressor"
        yield f"A sample stood for a run's trials of the same label{alike}, by {how}."
    elif decoded["duration"].max() > 0:
        yield f"A trial lasted {_range(decoded['duration'], '.3g')} s."
    yield from _merged_labels(options["classes"])
    yield from trials_in_words(results.config)
    excluded = results.table("exclusions")
    is_unmatched = excluded["reason"].str.startswith(UNMATCHED)
    if count := int(((excluded["kind"] == "trial") & ~is_unmatched).sum()):
        others = b.counted(count, "other trial")
        yield f"For lack of usable scans, {others} {_were(count)} left out."
    if count := int((excluded["kind"] == "run").sum()):
        yield f"Of the dataset's other runs, {count:,} {_were(count)} left out."


def _merged_labels(classes: DataFrame) -> Iterator[str]:
    for name, labels in classes.items() if isinstance(classes, dict) else ():
        if isinstance(labels, list) and labels != [name]:
            yield f"The class {name} held the events labelled {b.listing(labels, 'or')}."


def model_in_words(results: Results) -> Iterator[str]:
    """The response function, and the nuisance events."""
    if results.tool:
        return
    if names := results.methods_of_type(*CONVOLVING):
        durations_s = results.events("decoded")["duration"]
        shape = "a boxcar of its duration"
        if durations_s.min() == 0:
            shape = f"{shape} (an impulse if it had none)" if durations_s.max() else "an impulse"
        yield (
            f"For {b.listing(names)}, each trial was modelled as {shape}, convolved with a "
            "haemodynamic response function. Unless stated otherwise, that was SPM's canonical "
            "double gamma, which peaks after 5 s."
        )
    nuisance = results.events("nuisance")
    if nuisance.empty:
        yield "There were no nuisance events."
        return
    labels = sorted(nuisance["label"].unique())
    which = f", labelled {b.listing(labels, 'or')},"
    if len(labels) > _MOST_NAMED:
        which = f", with {len(labels):,} labels,"
    elif labels == ["event"]:  # the files have no labels
        which = ""
    count = len(nuisance)
    yield f"Another {b.counted(count, 'event')}{which} {_were(count)} not decoded."
    if names := results.methods_of_type(*MODELLING_NUISANCE):
        each = ", with a separate response for each label" if labels[1:] else ""
        yield f"In {b.listing(names)}, such events were modelled as nuisance{each}."
    if names := results.methods_of_type(*IGNORING_NUISANCE):
        yield f"In {b.listing(names)}, such events had no regressor."


def cleaning_in_words(results: Results) -> Iterator[str]:
    options = results.config["preprocess"]
    if results.tool:
        yield "The betas were not cleaned or scaled."
        yield f"Only {results.noun} with values in every run were used."
        return
    if width_mm := options["smoothing_fwhm_mm"]:
        yield f"The images were smoothed with a Gaussian of {width_mm:g} mm FWHM."
    if options["downsample"] > 1:
        yield f"Cubes of {options['downsample']} voxels a side were averaged."
    yield _censoring(results)
    removed = ["a linear trend"] if options["detrend"] else []
    if period_s := options["high_pass_s"]:
        removed.append(f"cosines with periods above {period_s:g} s (a high-pass filter)")
    if period_s := options["low_pass_s"]:
        removed.append(f"cosines with periods below {period_s:g} s (a low-pass filter)")
    removed += [_CONFOUNDS.get(name, f"the confound {name}") for name in options["confounds"]]
    if removed:
        yield (
            f"One projection removed {b.listing(['the mean', *removed])} from each run, and from "
            "any regressor."
        )
    else:
        yield "Each run's mean was removed, with no further filtering or confound regression."
    if scaling := _SCALINGS.get(options["scaling"]):
        yield f"Each {results.one_noun}'s series {scaling}."


def _censoring(results: Results) -> str:
    counts = results.table("exclusions", kind="scan")["reason"].value_counts(sort=False)
    if counts.empty:
        return "No scan was censored."
    causes = [f"{count:,} {_cause(reason)}" for reason, count in counts.items()]
    n_scans = results.table("quality")["n_scans"].sum()
    censored = f"Of {n_scans:,} scans, {counts.sum():,} {_were(counts.sum())} censored"
    if len(causes) == 1:
        return f"{censored} ({_cause(counts.index[0])})."
    return f"{censored}: {b.listing(causes)}."


def _cause(reason: str) -> str:
    for pattern, words in _CENSORING.items():
        if found := re.fullmatch(pattern, reason):
            return found.expand(words)
    return f"marked as {reason}"
