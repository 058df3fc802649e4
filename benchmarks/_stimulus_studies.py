"""Simulated subjects who see the same stimuli in every run, and the questions put to them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from chronobold.core.hrf import event_regressors
from chronobold.core.runs import Run
from chronobold.core.space import Grid, Space
from chronobold.evaluation.api import study_of
from chronobold.evaluation.confounding import confounds
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.engine import CrossValidation, null_scores, scores
from chronobold.evaluation.inference import Confounding
from chronobold.evaluation.patterns import TrialTable
from chronobold.evaluation.questions.base import ListedQuestion
from chronobold.evaluation.questions.encoding import Encoding
from chronobold.evaluation.questions.pairwise import Pairwise
from chronobold.evaluation.questions.rsa import ModelFit
from chronobold.evaluation.questions.similarity import Similarity
from chronobold.evaluation.study import Method, Study
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.stages.tasks import NO_METHOD

CLASSES = np.array(list("abcd"))
POSITIONS = np.array([0.0, 1, 3, 5])
LSS = Method("lss", METHODS["lss"], {}, FeatureOptions(method="none"))
LINE = abs(POSITIONS[:, None] - POSITIONS)[np.triu_indices(4, 1)] ** 2
QUESTIONS = {
    "pairwise": Pairwise(),
    "similarity": Similarity(match="stimulus", within=["class"]),
    "encoding": Encoding(features=["three"]),
    "rsa": ModelFit(CLASSES.tolist(), {"": LINE.tolist()}),
    "rsa_beta": ModelFit(CLASSES.tolist(), {"": LINE.tolist()}, rivals=[{"": [1, 0, 1, 1, 0, 1]}]),
}


@dataclass(frozen=True, eq=False)
class Subject:
    """`is_planted` marks the voxels that carry any effect."""

    study: Study
    table: TrialTable
    is_planted: np.ndarray

    def study_for(self, question):
        if isinstance(question, ListedQuestion):
            return question.described(self.study, self.table)
        return self.study

    def score(self, question, method=None):
        study = self.study_for(question)
        validation = CrossValidation(study, method or method_for(question))
        return scores(question.in_detail(), [validation], [study.labels])[0][0][""]

    def null(self, question, count):
        study = self.study_for(question)
        drawn = question.relabellings(study, Relabeller())
        validation = CrossValidation(study, method_for(question))
        return null_scores(question, [validation], drawn, range(1, count + 1))[0][""]

    def confounding(self, question):
        found = confounds(self.study.runs, self.study.labels)
        untested = [each.kind for each in found if not each.is_permuted]
        design = Confounding(tuple(each.kind for each in found), tuple(untested))
        own = question.own_confounds(self.study_for(question), "")
        return design.of_question(question.biased_by, own)


def method_for(question):
    return NO_METHOD if isinstance(question, ModelFit) else LSS


def subject(seed, signal=0.0, is_fixed=False, side=3, n_stimuli=24, n_runs=4):
    """A cube of `side` voxels of 3 mm, whose corner of 27 has the effects.

    The noise is autocorrelated and drifts, and has a slow course that all runs repeat. The `signal`
    scales a pattern for the class's position, one for the stimulus, and a tuning to its features.
    """
    rng = np.random.default_rng(seed)
    space = Space.of(np.ones((side,) * 3, bool), Grid((side,) * 3, np.diag([3.0, 3, 3, 1])))
    is_planted = (space.coordinates(None) < 9).all(axis=1)
    n_voxels, n_scans = side**3, round(2.5 * n_stimuli) + 14
    classes, features = np.arange(n_stimuli) % 4, rng.normal(size=(n_stimuli, 3))
    causes = np.c_[POSITIONS[classes] / 2, features, np.eye(n_stimuli)]
    responses = 1 + signal * causes @ rng.normal(size=(causes.shape[1], n_voxels)) * is_planted

    def slow(memory):
        return lfilter([1], [1, -memory], rng.normal(size=(n_scans, n_voxels)), axis=0)

    repeated, order, runs, shown = 0.2 * slow(0.9), rng.permutation(n_stimuli), [], []
    for _ in range(n_runs):
        shown.append(order if is_fixed else rng.permutation(n_stimuli))
        onsets = 4 + np.cumsum(rng.permutation(np.linspace(4, 6, n_stimuli)))
        evoked = event_regressors(2.0 * np.arange(n_scans), onsets, np.ones(n_stimuli))
        series = evoked @ responses[shown[-1]] + slow(0.4) + 0.3 * slow(1.0) + repeated
        runs.append(Run.from_arrays(series, 2.0, onsets, 1.0, space=space))
    study = study_of(runs, [CLASSES[classes[own]] for own in shown], np.arange(n_runs))
    stimuli = np.concatenate(shown)
    labels = np.c_[stimuli, classes[stimuli]].astype(str)
    table = TrialTable(np.ones((len(stimuli), 2), bool), labels, features[stimuli])
    return Subject(study, table, is_planted)


def of_betas(given, betas):
    """The same subject with these `betas` (trials, voxels) in place of the scans."""
    runs = [Run.from_betas(own) for own in given.study.by_run(betas)]
    return replace(given, study=replace(given.study, runs=runs))
