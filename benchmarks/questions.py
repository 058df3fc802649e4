"""The further questions: their level on simulated noise, and the time that their maps take."""

import time
import warnings
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks import _stimulus_studies as studies
from benchmarks._common import print_table
from benchmarks.controls import GROUP, groups_of
from chronobold.core.design import indicators
from chronobold.core.errors import DataWarning
from chronobold.evaluation.inference import claim
from chronobold.evaluation.over_subjects import p_of_mean
from chronobold.evaluation.questions.similarity import Similarity
from chronobold.evaluation.relations import Relation
from chronobold.evaluation.searchlight import scorers
from chronobold.evaluation.searchlight.correlations import SharedSimilarity
from chronobold.evaluation.searchlight.maps import search
from chronobold.evaluation.searchlight.sweep import Spheres
from chronobold.evaluation.significance import ALPHA, p_value


def level(name, is_fixed, count, n_permuted):
    """The rates at which tests reject, and the share of subjects whose design supports no claim."""
    question, excess, rejects, is_flagged = studies.QUESTIONS[name], [], [], []
    for seed in range(count):
        subject = studies.subject(seed, is_fixed=is_fixed)
        score, confounding = subject.score(question), subject.confounding(question)
        excess.append(score.value - score.chance)
        is_flagged.append(not claim([confounding]).is_supported)
        if seed < n_permuted:
            is_claimed = claim([confounding], is_permuted=True).is_supported
            rejects.append(is_claimed and p_value(score.value, subject.null(question, 19)) <= ALPHA)
    of_groups = [p_of_mean(np.array(excess)[own]) <= ALPHA for own in groups_of(count)]
    error = np.std(excess) / np.sqrt(count)
    mean = f"{np.mean(excess):+.4f} ± {error:.4f}"
    return count, mean, np.mean(of_groups), n_permuted, np.mean(rejects), np.mean(is_flagged)


def behaviour_level(count):
    """Of a subject's test, where evidence and behaviour are unrelated and both change slowly."""
    rng, runs, rejects = np.random.default_rng(0), np.arange(160) // 40, []
    covariates = np.c_[indicators(runs, np.arange(4)), np.arange(160) % 40]
    for seed in range(count):
        found = Relation.of(*lfilter([1], [1, -0.7], rng.normal(size=(2, 160))), covariates)
        rejects.append([found.p_by_shifts(runs, seed), found.p_of_independent_cases()])
    return np.mean(np.array(rejects) <= ALPHA, axis=0)


def map_seconds(side, n_stimuli, n_runs):
    subject = studies.subject(0, side=side, n_stimuli=n_stimuli, n_runs=n_runs)
    study, questions = subject.study, studies.QUESTIONS
    delays = scorers.fold_delays(study, 6.0)
    ways = {
        "decode": (study, scorers.Linear("joint", delays)),
        "pairwise": (study, scorers.Linear("joint", delays, by_pairs=True)),
        "similarity": (
            subject.study_for(questions["similarity"]),
            SharedSimilarity(studies.LSS),
        ),
        "stability": (
            Similarity().described(
                study, replace(subject.table, labels=subject.table.labels[:, :1])
            ),
            SharedSimilarity(studies.LSS),
        ),
        "encoding": (
            subject.study_for(questions["encoding"]),
            scorers.VoxelMeans(questions["encoding"], studies.LSS),
        ),
    }
    for own, scoring in ways.values():
        started = time.process_time()
        search(own, scoring, Spheres(6.0))
        yield time.process_time() - started


def speed(side):
    rows = []
    for n_stimuli, n_runs in ((48, 4), (48, 8)):
        decode, *others = map_seconds(side, n_stimuli, n_runs)
        rows.append((side**3, n_stimuli * n_runs, decode, *(each / decode for each in others)))
    others = [f"{name} ×" for name in ("pairwise", "similarity", "without `within`", "encoding")]
    print_table(["Spheres", "Trials", "decode, s", *others], rows)


def levels(count, n_permuted):
    header = ["Question", "Order", "Subjects", "Mean above chance", f"t-test of {GROUP}"]
    sizes = {False: (count, n_permuted), True: (max(count // 10, 2), max(n_permuted // 5, 1))}
    rows = (
        (name, "fixed" if is_fixed else "random", *level(name, is_fixed, *sizes[is_fixed]))
        for is_fixed in sizes
        for name in studies.QUESTIONS
    )
    print_table([*header, "Relabelled", "Claimed by relabelling", "Flagged"], rows)


def main(quick: bool) -> None:
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", DataWarning)
        speed(4 if quick else 24)
        levels(*((3, 1) if quick else (1000, 200)))
        print_table(
            ["behaviour: by shifts", "as if independent"], [behaviour_level(9 if quick else 2000)]
        )
