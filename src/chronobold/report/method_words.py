"""Each method and its options, in sentences for a paper."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from chronobold.core.design import default_window
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.manual import cite
from chronobold.methods.registry import decoder_class
from chronobold.report import blocks as b

#: A method's section of the config, with every default written out.
Options = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What a method met. `noun` names the features, and `durations_s` span the trials'."""

    noun: str
    is_continuous: bool
    n_classes: int
    is_within_run: bool
    durations_s: tuple[float, float]


_CLASSIFIERS = {
    "logistic": "L2-regularised logistic regression",
    "svm": "a linear support vector machine",
    "rbf_svm": "a support vector machine with a radial kernel",
    "lda": "linear discriminant analysis",
    "forest": "a random forest",
}
_MULTICLASS = {
    "ovr": "each class against the rest",
    "ovo": "each class against each other",
    "ecoc": "error-correcting output codes",
}
_REGRESSIONS = {
    "joint": "learnt spatial filters by ridge regression on whitened and on plain scans, "
    "calibrated a model of their output on left-out training data, and inferred the values of all "
    "trials of a test run together under a normal prior",
    "time_domain": "predicted the response modulated by the target from the scans, and each "
    "trial's value from a window of that course",
}
_SPATIAL = {"ridge": "ridge", "graphnet": "GraphNet", "tvl1": "TV-L1"}
_BY_INNER_FOLDS = "chosen by cross-validation on the training data"


def method_in_words(name: str, options: Options, setting: Setting) -> str:
    decoder = decoder_class(options["type"])
    what = decoder.description or "was applied"
    if setting.is_continuous:
        plain = what.replace("classified", "predicted the target from")
        what = _REGRESSIONS.get(options["type"], plain)
    citations = "; ".join(map(cite, decoder.references))
    opening = f"The method {name} {what}{f' ({citations})' if citations else ''}."
    details = _DETAILS.get(options["type"], _changed_options)
    return " ".join([opening, *details(options, setting)])


def estimator_name(name: str, arguments: Mapping[str, Any] | None = None) -> str:
    """One of our classifiers in words, or another package's estimator as it is called."""
    if name in _CLASSIFIERS:
        return _CLASSIFIERS[name]
    if name == "ridge":
        return "ridge regression"
    given = ", ".join(f"{key}={value}" for key, value in (arguments or {}).items())
    return f"`{name}({given})`"


def contrast_in_words(contrast: Mapping[str, float]) -> str:
    weights = [f"{b.exact(weight)} for {name}" for name, weight in contrast.items()]
    return f"the contrast with weights of {b.listing(weights)}"


def shift_in_words(delay_s: float) -> str:
    """Such as "1 s later", from the canonical response."""
    shift_s = delay_s - CANONICAL_DELAY_S
    return f"{abs(shift_s):g} s {'later' if shift_s > 0 else 'earlier'}"


def features_in_words(options: FeatureOptions, available: Sequence[int], setting: Setting) -> str:
    """What a method was given of the `available` features of each ROI; '' if all of them."""
    noun = setting.noun
    if options.method == "none" or options.keeps_all(max(available)):
        return ""
    if options.method == "pca":
        count = f"up to {options.n_components:,}" if options.n_components else "all"
        return f"{count} principal components of the training scans"
    if options.method == "supervoxel":
        return (
            f"the means of each region's {noun} that were active at p < {options.p_threshold:g} in "
            "the training trials, grouped by what they responded to most"
        )
    if options.method == "contrast":
        score = f"the t of {contrast_in_words(options.contrast or {})}"
    elif options.method == "forest":
        score = f"their permutation importance in a random forest of {options.n_trees:,} trees"
    elif setting.is_continuous:
        score = "the F of the regression of their single-trial betas on the target"
    else:
        score = "an ANOVA of their single-trial betas"
    ranked = f"{noun} that ranked highest in the training trials by {score}"
    if options.n_voxels == "auto":
        return f"the {ranked}, with their number chosen on inner folds"
    if len(counts := {options.n_kept(count) for count in available}) == 1:
        return f"the {counts.pop():,} {ranked}"
    if options.n_voxels or (options.method == "anova" and not options.fraction):
        return f"up to {max(counts):,} {ranked}"
    return f"the {100 * (options.fraction or 0.01):g}% of {ranked}"


def _classifier(options: Options, setting: Setting, key: str = "classifier") -> str:
    kind = options[key]
    name = estimator_name(kind, options.get("classifier_options"))
    if kind == "forest":
        return f"{name} of {options['n_trees']:,} trees"
    if kind == "lda":
        if options["shrinkage"] is None:
            return f"{name} with Ledoit-Wolf shrinkage"
        return f"{name} with a shrinkage of {options['shrinkage']:g}"
    if kind not in _CLASSIFIERS:
        return name
    is_svm = kind != "logistic"
    is_hard = is_svm and options.get("margin") == "hard"
    details = ["hard margin" if is_hard else f"C = {options['cost']:g}"]
    if kind == "rbf_svm":
        details.append(f"γ = {options['gamma']:g} over the number of features")
    if is_svm and setting.n_classes > 2:
        details.append(_MULTICLASS[options["multiclass"]])
    return f"{name} ({'; '.join(details)})"


def _learner(options: Options, setting: Setting) -> str:
    if not setting.is_continuous:
        return f"The classifier was {_classifier(options, setting)}."
    if options["regressor"] != "ridge":
        name = estimator_name(options["regressor"], options["regressor_options"])
        return f"The regressor was {name}."
    if penalty := options["ridge_penalty"]:
        return f"It used ridge regression, with a penalty of {penalty:g} times the mean eigenvalue."
    return "It used ridge regression, averaged over penalties by their left-out training error."


def _delay(options: Options, moved: str = "The response function") -> Iterator[str]:
    if options["delay_s"] == "learnt":
        yield f"{moved} was shifted in time by a delay that was learnt from the training data."
    elif options["delay_s"] != CANONICAL_DELAY_S:
        yield f"{moved} was moved {shift_in_words(options['delay_s'])}."


def _span(
    given: Sequence[float] | None, setting: Setting, default: Callable[[float], Sequence[float]]
) -> str:
    """A window after the onset. The `default` one follows from the trials' median duration."""
    shortest, longest = map(default, setting.durations_s)
    start, stop = given or shortest
    if given or shortest[1] == longest[1]:
        return f"from {start:g} to {stop:g} s after the onset"
    return (
        f"from {start:g} s after the onset to between {stop:.3g} and {longest[1]:.3g} s, depending "
        "on the training trials' median duration"
    )


def _window(options: Options, setting: Setting) -> str:
    return f"The window ran {_span(options['window_s'], setting, default_window)}."


def _centring(options: Options, setting: Setting) -> Iterator[str]:
    if options["centre"] and not setting.is_within_run:
        yield "Each run's mean estimate was subtracted from its trials, without reading a label."


def _betas(options: Options, setting: Setting) -> Iterator[str]:
    yield from _delay(options)
    yield from _centring(options, setting)
    yield _learner(options, setting)


def _adaptive(options: Options, setting: Setting) -> Iterator[str]:
    yield f"A run had at most {options['max_noise_regressors']} noise regressors."
    yield from _centring(options, setting)
    yield f"The {setting.noun} were weighted by how much of their variance the labels explained."
    yield _learner(options, setting)


def _windowed(options: Options, setting: Setting) -> Iterator[str]:
    yield _window(options, setting)
    yield from _delay(options, "That window")
    yield from _centring(options, setting)
    yield _learner(options, setting)


def _joint(options: Options, setting: Setting) -> Iterator[str]:
    if options["delay_s"] not in (None, "learnt"):
        yield "The response function was fixed."
        yield from _delay(options, "It")
    elif setting.is_continuous:
        yield "The response's delay was learnt from the training data."
    else:
        yield "The response's delay and shape were learnt from the training data."
    if setting.is_continuous:
        return
    if options["borrow"]:
        yield (
            "The other subjects' patterns and delays were a prior, whose weight was fitted to "
            "left-out training data. No run lent to a test run of the same order of trials."
        )
    if options["weigh_voxels"]:
        yield f"Informative {setting.noun} were given more weight in a second ridge regression."
    if options["pool_repeats"]:
        yield "If training trials came in blocks of one class, neighbours pooled their evidence."


def _penalty(penalty: float | None) -> str:
    return f"a penalty of {penalty:g}" if penalty else f"a penalty {_BY_INNER_FOLDS}"


def _time_domain(options: Options, setting: Setting) -> Iterator[str]:
    spatial = _SPATIAL[options["spatial"]]
    yield f"The first step was {spatial} regression, with {_penalty(options['penalty'])}."
    yield _window(options, setting)
    moved = "The response function" if options["window_s"] else "The response, and so that window,"
    yield from _delay(options, moved)
    courses = "in-sample" if options["courses"] == "in_sample" else "left-out"
    if setting.is_continuous:
        yield f"The second step was trained on {courses} courses."
        yield _learner(options, setting)
    elif options["temporal"] == "argmax":
        yield "A trial was given the class with the highest mean course in the window."
    else:
        classifier = _classifier(options, setting, "temporal")
        yield f"The second step was {classifier}, trained on {courses} courses."


def _mckr(options: Options, setting: Setting) -> Iterator[str]:
    regression = f"kernel ridge regression with {_penalty(options['penalty'])}"
    if options["regression"] == "rvr":
        regression = "relevance vector regression"
    span = "over 14 s from the onset, plus the duration of a trial that outlasted a scan"
    if window_s := options["window_s"]:
        span = f"from {window_s[0]:g} to {window_s[1]:g} s after the onset"
    yield f"It used {regression}, and matched profiles by their {options['match']} {span}."
    yield from _delay(options)


def _single_scan(options: Options, setting: Setting) -> Iterator[str]:
    if options["delay_s"] is None:
        span = _span(options["range_s"], setting, lambda duration_s: (4, max(7, duration_s + 4)))
        yield f"The delay was {_BY_INNER_FOLDS}, among those {span}."
    else:
        yield f"The delay was fixed at {options['delay_s']:g} s."
    yield _learner(options, setting)


def _window_search(options: Options, setting: Setting) -> Iterator[str]:
    span = _span(options["range_s"], setting, lambda duration_s: (0, max(16, duration_s + 8)))
    step = "one scan"
    if options["step_s"]:
        step = f"{options['step_s']:g} s, rounded to whole scans"
    yield f"The windows lay {span}, and their starts and ends went in steps of {step}."
    yield _learner(options, setting)


def _shift(options: Options) -> str:
    if options["shift_s"] == "optimal":
        return "The shift was that at which the classes' training scans differed most."
    return f"The shift was fixed at {options['shift_s']:g} s."


def _scanwise(options: Options, setting: Setting) -> Iterator[str]:
    yield _shift(options)
    if options["max_scans"]:
        yield f"It trained on at most about {options['max_scans']:,} scans."
    yield _learner(options, setting)


def _cnn(options: Options, setting: Setting) -> Iterator[str]:
    yield _shift(options)
    halving = "a stride" if options["downsampling"] == "stride" else "max pooling"
    yield (
        f"Each convolution halved the grid by {halving}, and the hidden dense layer had a dropout "
        f"of {options['dropout']:g}."
    )
    rate, epochs = f"{options['learning_rate']:g}", b.counted(options["max_epochs"], "epoch")
    schedules = {
        "early_stopping": f"Adam at a rate of {rate} for up to {epochs}, stopping after "
        f"{options['patience']} without a lower loss on held-out training data",
        "fixed": f"Adam at a rate of {rate} for {epochs}",
        "thesis": f"gradient descent for {epochs}, at a rate falling a thousandfold from {rate}",
    }
    yield (
        f"It was trained on batches of {options['batch_size']} scans, by "
        f"{schedules[options['schedule']]}."
    )


def _network(options: Options, setting: Setting) -> Iterator[str]:
    if options["regions"]:
        yield f"It modelled the regions {b.listing(list(map(str, options['regions'])))}."
    yield _window(options, setting)
    if options.get("observations") == "gaussian":
        yield "The regions' means were modelled as Gaussian."
    else:
        yield f"The regions' means were quantised to {options['n_levels']} equally frequent levels."
    if options["max_parents"]:
        criterion = "BIC" if options["criterion"] == "bic" else "their likelihood"
        parents = b.counted(options["max_parents"], "parent")
        yield f"Each region had up to {parents}, chosen by {criterion}."
    else:
        yield "The regions had no links."
    yield f"The probability tables had a pseudo-count of {options['pseudo_count']:g}."
    if "n_starts" in options:
        starts = b.counted(options["n_starts"], "start")
        iterations = b.counted(options["max_iterations"], "iteration")
        yield f"EM ran from {starts}, for up to {iterations}."


def _changed_options(options: Options, setting: Setting) -> Iterator[str]:
    """For a method that has no words here, the options that differ from their defaults."""
    decoder = decoder_class(options["type"])
    defaults = decoder().get_params()
    for name in (field.name for field in fields(decoder) if field.name in options):
        if str(options[name]) != str(defaults[name]):
            yield f"Its option `{name}` was set to {options[name]}."


_DETAILS: dict[str, Callable[[Options, Setting], Iterator[str]]] = {
    "joint": _joint,
    "time_domain": _time_domain,
    "lss": _betas,
    "lsa": _betas,
    "pattern": _betas,
    "adaptive": _adaptive,
    "spatiotemporal": _windowed,
    "average": _windowed,
    "single_scan": _single_scan,
    "window_search": _window_search,
    "mckr": _mckr,
    "scanwise": _scanwise,
    "cnn": _cnn,
    "dbn": _network,
    "dml_hmm": _network,
}
#: The types that convolve events with the response, and those of them that model nuisance events.
CONVOLVING = ("joint", "time_domain", "lss", "lsa", "pattern", "mckr")
MODELLING_NUISANCE = ("joint", "lss", "lsa", "pattern", "adaptive")
IGNORING_NUISANCE = tuple(kind for kind in _DETAILS if kind not in MODELLING_NUISANCE)
