"""The methods, as a paper would give them, and their references.

Every sentence must be true of the run, so each is written only if its step took place.
"""

import platform
from collections.abc import Iterator, Sequence
from importlib import metadata

from chronobold import __version__
from chronobold.core.bins import bin_size
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.manual import REFERENCES, cite
from chronobold.methods.registry import decoder_class
from chronobold.report import blocks as b
from chronobold.report.behaviour import behaviour_in_words
from chronobold.report.controls import controls_in_words
from chronobold.report.data_words import (
    cleaning_in_words,
    data_in_words,
    events_in_words,
    model_in_words,
    roi_sizes,
)
from chronobold.report.inference import relabelling_in_words
from chronobold.report.method_words import (
    Setting,
    features_in_words,
    method_in_words,
)
from chronobold.report.multiverse import multiverse_in_words
from chronobold.report.patterns import response_in_words, rsa_in_words
from chronobold.report.questions import questions_in_words
from chronobold.report.results import Results, read_frame
from chronobold.report.searchlight import searchlight_in_words
from chronobold.report.timecourse import timecourse_in_words

_PACKAGES = ("snakemake", "numpy", "scipy", "scikit-learn", "nibabel", "nilearn")
_SCORES = {
    "classes": "the balanced accuracy, which is the mean of the classes' sensitivities",
    "number": "the correlation of true and predicted values within runs, averaged over runs",
    "angle": "the mean cosine of the error (the fidelity)",
}


def methods_text_section(results: Results) -> b.Section:
    setting, methods = _setting(results), results.config["methods"]
    decoding = [
        *([method_in_words(name, options, setting)] for name, options in methods.items()),
        [*_folds(results), *_features(results, setting), *_fitting(results, setting)],
        [*_statistics(results)],
    ]
    paragraphs = [
        [*data_in_words(results), *cleaning_in_words(results)],
        [*events_in_words(results), *model_in_words(results)],
        *(decoding if results.methods else []),
        [*controls_in_words(results)],
        [*_further(results)],
        [*multiverse_in_words(results)],
    ]
    texts = [" ".join(sentences) for sentences in paragraphs if sentences]
    whole = " ".join(texts)
    cited = sorted(full for brief, full in REFERENCES.values() if brief in whole)
    blocks = [*map(b.Text, [*texts, _software(results)]), *(b.Text(each, "note") for each in cited)]
    return b.Section("Methods", blocks)


def _setting(results: Results) -> Setting:
    decoded = results.events("decoded")
    # A fold's median lies between those of its runs.
    durations_s = decoded.groupby("name")["duration"].median()
    return Setting(
        noun=results.noun,
        is_continuous=results.target.is_continuous,
        n_classes=len(results.classes),
        is_within_run=results.config["cv"]["scheme"] in ("block", "trial"),
        durations_s=(durations_s.min(), durations_s.max()),
    )


def _software(results: Results) -> str:
    packages = [*_PACKAGES, *(["torch"] if results.methods_of_type("cnn") else [])]
    versions = [f"{name} {metadata.version(name)}" for name in packages]
    return (
        f"The analysis used chronobold {__version__}, with Python {platform.python_version()}, "
        f"{b.listing(versions)}. Seed {results.config['seed']} was used, and "
        "config_used.yaml holds every setting."
    )


def _folds(results: Results) -> Iterator[str]:
    cv = results.config["cv"]
    scheme, count = cv["scheme"], cv["leave_out"]
    if scheme == "split":
        tested = "a set of runs"
        if isinstance(cv["test"], list):
            tested = _runs(cv["test"])
        trained = "other runs"
        if isinstance(cv["train"], list) and cv["train"]:
            trained = _runs(cv["train"])
        yield f"In each subject, decoders were trained on {trained} and tested on {tested}."
    else:
        left_out = f"one {scheme}" if count == 1 else f"up to {count} consecutive {scheme}s"
        if scheme == "block":
            some = "one" if count == 1 else f"up to {count}"
            left_out = f"{some} of {cv['n_blocks']} contiguous stretches of every run"
        where = "across subjects" if scheme == "subject" else "within each subject"
        yield f"Decoders were cross-validated {where}, leaving out {left_out} at a time."
    if scheme in ("block", "trial"):
        yield (
            "Where the order of trials repeated, whole cycles were left out. Trials within "
            f"{cv['gap_s']:g} s of the test trials did not train, and the training scans were "
            "cleaned again without the test scans."
        )
    if len(results.methods) > 1:
        yield "All methods shared these folds."
    yield "No label of a test trial was used to fit or to tune a decoder."


def _runs(selectors: Sequence[str]) -> str:
    """Such as "run 1 and session post", for `1` and `ses-post`."""
    names = []
    for selector in selectors:
        entities = f"run-{selector}" if selector.isdigit() else selector
        names.append(entities.replace("ses-", "session ").replace("-", " ").replace("_", ", "))
    return b.listing(names)


def _features(results: Results, setting: Setting) -> Iterator[str]:
    sizes = [size for roi in results.config["rois"] for size in roi_sizes(results, roi)]
    users: dict[str, list[str]] = {}
    for name, options in results.config["methods"].items():
        given = features_in_words(FeatureOptions(**options["features"]), sizes, setting)
        users.setdefault(given, []).append(name)
    if list(users) == [""]:
        yield "There was no feature selection."
        return
    for given, names in users.items():
        if given:
            yield f"In each fold, {b.listing(names)} used {given}."
        else:
            yield f"There was no feature selection for {b.listing(names)}."


def _fitting(results: Results, setting: Setting) -> Iterator[str]:
    methods, quality = results.config["methods"], results.table("quality")
    binning = [name for name in methods if decoder_class(methods[name]["type"]).bins_scans]
    if binning and max(map(bin_size, quality["n_scans"], quality["tr_s"])) > 1:
        yield f"For {b.listing(binning)}, scans were first averaged in bins of up to 1.6 s."
    if setting.is_continuous:
        return
    decoded = results.events("decoded")
    by_run = decoded.groupby("name")["label"].value_counts().unstack(fill_value=0)
    is_unequal = (by_run.nunique(axis="columns") > 1).any()
    adjusting = [
        name
        for name, options in methods.items()
        if options["type"] != "joint" and (options.get("balance", True) or setting.is_within_run)
    ]
    if adjusting and (is_unequal or setting.is_within_run):
        yield (
            "In any fold whose training trials would have favoured a class, the decision "
            f"thresholds of {b.listing(adjusting)} were set on left-out training trials."
        )


def _statistics(results: Results) -> Iterator[str]:
    summary, config = results.table("summary"), results.config
    if summary.empty:
        yield "No test trial was of a class that was trained, so no accuracy was computed."
        return
    yield f"The score was {_SCORES[results.target.kind]}."
    if summary["ci_low"].notna().any():
        yield (
            "A subject's 95% interval treated runs, or stretches of them, as clusters, and allowed "
            "for the training data that folds share."
        )
    if config["permutations"]:
        yield relabelling_in_words(results)
    if results.rois:
        yield from _group_tests(results)
    for atlas in results.atlases:
        if results.table("regions", atlas=atlas)["p_fwe"].notna().any():
            null = (
                "relabellings" if config["permutations"] else "sign flips of the subjects' scores"
            )
            yield (
                f"The family-wise error over the regions of {atlas} was controlled by the maximum "
                f"statistic under {null} ({cite('nichols2002')})."
            )
    if column := config["groups"]["column"]:
        pairs = read_frame(results.layout.top("between_groups.csv"))
        if (pairs["descriptive"] == 0).any():
            yield (
                f"Groups by {column} were compared by two-sided Welch's t-tests, with Holm's "
                "correction."
            )


def _group_tests(results: Results) -> Iterator[str]:
    group = results.table("group")
    group = group[group["roi"].isin(results.rois)]
    is_tested = "p_value" in group and group["p_value"].notna().any()
    if is_tested and len(results.subjects) > 1:
        test = (
            "the subjects' relabellings" if results.config["permutations"] else "a one-sided t-test"
        )
        yield f"The group's mean was tested against chance by {test}."
    if is_tested and len(group) > 1:
        counts = {"methods": len(results.methods), "ROIs": len(results.rois)}
        family = b.listing([f"{count} {noun}" for noun, count in counts.items() if count > 1])
        yield f"The p-values were corrected for the {family} by Holm's method ({cite('holm1979')})."
    if "bf10" in group and group["bf10"].notna().any():
        yield (
            "One-sided Bayes factors had a Cauchy prior of scale 0.707 on the effect size "
            f"({cite('rouder2009')})."
        )
    if len(results.methods) > 1 and len(results.units) > 1:
        yield "Methods were compared by paired t-tests over subjects, with Holm's correction."
    elif len(results.methods) > 1:
        yield (
            "Differences between methods within a subject were described by a corrected t-test "
            f"({cite('nadeau2003')})."
        )


def _further(results: Results) -> Iterator[str]:
    config = results.config
    yield from questions_in_words(results)
    if config["timecourse"]["enabled"]:
        yield from timecourse_in_words(results)
    if config["searchlight"]["enabled"]:
        yield searchlight_in_words(results)
    if config["rsa"]["enabled"]:
        yield rsa_in_words(config["rsa"], len(results.subjects), bool(results.tool))
        if config["rsa"]["models"] and "p_value" in results.table("rsa"):
            yield "Each subject's correlation with a model was tested by relabelling the trials."
    yield from behaviour_in_words(results)
    if (estimator := config["betas"]["method"]) == "adaptive":
        yield f"Beta series had a response delay and a ridge for each voxel ({cite('prince2022')})."
    elif estimator:
        yield (
            f"Beta series were estimated by {estimator.upper()} ({cite('mumford2012')}), with "
            f"{response_in_words(config['betas']['delay_s'])}."
        )
    with_patterns = [
        method
        for method in (results.methods if results.rois else ())
        if results.detail_path(results.units[0], results.rois[0], method, "patterns.json").exists()
    ]
    if with_patterns:
        yield (
            f"The weights of {b.listing(with_patterns)} were turned into activation patterns "
            f"({cite('haufe2014')})."
        )
