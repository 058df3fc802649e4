"""Simulated subjects whose response times differ by class, and whose brains follow those times."""

from dataclasses import dataclass, replace

import numpy as np

from chronobold.core.design import regressors
from chronobold.core.runs import Run, Space, share_kernel
from chronobold.core.target import CLASSES
from chronobold.evaluation.api import study_of
from chronobold.evaluation.controls import bases
from chronobold.evaluation.controls.beyond import ConditionalTest
from chronobold.evaluation.controls.matching import matched
from chronobold.evaluation.controls.removal import with_controls
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.scores import Scored
from chronobold.evaluation.study import Method, Study
from chronobold.io.results import as_text
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.stages.decode import fold_predictions

N_RUNS, N_TRIALS, N_VOXELS = 6, 40, 50
#: How the response's size follows the standardised log response time, and a second control.
CURVES = {
    "linear": lambda z, other: z,
    "exponential": lambda z, other: np.exp(z) / 2,
    "step": lambda z, other: 2.0 * (z > 0.3),
    "wave": lambda z, other: 1.4 * np.sin(2 * z),
    "U": lambda z, other: np.abs(z) * 1.6,
    "interaction": lambda z, other: z * other,
}


@dataclass(frozen=True, eq=False)
class Subject:
    study: Study
    variables: dict[str, np.ndarray]


def confounded_subject(
    seed, curve="linear", confounding=2.0, pattern=0.0, n_classes=2, n_voxels=N_VOXELS
):
    """The first class's log odds, and the brain's response, both follow the `curve`.

    The odds do so with the slope `confounding`. The classes have patterns of the size `pattern`, in
    units of the noise, as against 0.5 for a standard deviation of the curve.
    """
    from scipy.signal import lfilter

    rng, runs, labels = np.random.default_rng(seed), [], []
    z, other = rng.normal(size=(2, N_RUNS, N_TRIALS))
    drive = CURVES[curve](z, other)
    drive -= drive.mean()
    shared, follows, *own = rng.normal(size=(2 + n_classes, n_voxels))
    for number in range(N_RUNS):
        odds = rng.gumbel(size=(N_TRIALS, n_classes))
        odds[:, 0] += confounding * drive[number]
        codes, onsets = odds.argmax(axis=1), 8 + rng.uniform(4, 8, N_TRIALS).cumsum()
        noise = lfilter([1], [1, -0.3], rng.normal(size=(145, n_voxels)), axis=0)
        bare = Run.from_arrays(noise, 2.0, onsets, 1.0, detrend=False, high_pass_s=None)
        courses = regressors(bare, bare.trials)
        responses = shared + 0.5 * np.outer(drive[number], follows) + pattern * np.array(own)[codes]
        runs.append(Run.from_arrays(noise + courses / courses.max() @ responses, 2.0, onsets, 1.0))
        labels.append(np.array(list("abcdefgh"))[codes])
    onsets = np.array([run.trials.onsets for run in runs])
    pauses, gap = np.diff(onsets) - 1, np.full((N_RUNS, 1), np.nan)
    variables = {
        "pause_before": np.hstack([gap, pauses]),
        "pause_after": np.hstack([pauses, gap]),
        "time_in_run": onsets,
        "previous_class": np.array([["n/a", *each[:-1]] for each in labels]),
        "response_time": 0.8 * np.exp(0.3 * z),
        "framewise_displacement": 0.1 * np.exp(0.4 * other),
    }
    study = study_of(runs, labels, np.arange(N_RUNS))
    return Subject(study, {name: values.ravel() for name, values in variables.items()})


def method(kind, n_voxels=None):
    features = FeatureOptions(n_voxels=n_voxels) if n_voxels else FeatureOptions(method="none")
    return Method(kind, METHODS[kind], {"classifier": "lda"} if kind == "lss" else {}, features)


def decoded(study, how):
    """Scored as the workflow does it, from the rows of predictions.csv."""
    validation, rows = CrossValidation(study, how), []
    for fold in study.folds:
        prepared = validation.prepare(fold)
        rows += fold_predictions(study, prepared, prepared.fit(), {"fold": fold.index})[0]
    return Scored.from_rows([as_text(row) for row in rows])


def beyond(subject, scored):
    return ConditionalTest(subject.variables, scored).of(scored)


def removed(subject, name="response_time"):
    study = subject.study
    values = np.split(bases.quadratic(subject.variables[name]), len(study.runs))
    events = [run.trials for run in study.runs]
    return replace(study, runs=with_controls(study.runs, events, values))


def balanced(subject, name="response_time"):
    study = subject.study
    labels, variables = np.concatenate(study.labels), {name: subject.variables[name]}
    kept = np.split(matched(variables, labels, study.trials.run, study.classes), len(study.runs))
    runs = [run.restrict(mask) for run, mask in zip(study.runs, kept, strict=True)]
    used = [index for index, mask in enumerate(kept) if mask.any()]
    labels = [study.labels[index][kept[index]] for index in used]
    return study_of([runs[index] for index in used], labels, np.arange(len(used)), CLASSES)


def mean_signal(study):
    """The study that the controls job decodes."""
    means = (run.with_series(run.data.mean(axis=1, keepdims=True), Space()) for run in study.runs)
    return replace(study, runs=share_kernel(list(means)))
