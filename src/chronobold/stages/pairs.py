"""The pairs of `pairwise` over subjects: each pair's test, and their fit to RSA's models."""

import itertools
from collections.abc import Sequence

import numpy as np

from chronobold.core.arrays import Row
from chronobold.evaluation.inference import Confounding, SubjectScore, claim
from chronobold.evaluation.over_subjects import with_holm
from chronobold.evaluation.questions.pairwise import CHANCE
from chronobold.evaluation.similarity import model_summary
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.rsa_tables import Modelling
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import read_designs


def write_pair_tables(
    pairwise: str, designs: Sequence[str], settings: Modelling, pairs_file: str, fits_file: str
) -> None:
    """A pair's `distance` is its accuracy above chance, so that the table reads as a model."""
    design, pairs = read_designs(designs), list(itertools.combinations(settings.classes, 2))
    cases: dict[tuple[str, str], dict[str, dict[tuple[str, str], float]]] = {}
    for row in read_csv(pairwise):
        own = cases.setdefault((row["roi"], row["method"]), {}).setdefault(row["subject"], {})
        own[row["a"], row["b"]] = float(row["score"] or "nan")
    tests: list[Row] = []
    fits: list[Row] = []
    for (roi, method), by_subject in cases.items():
        about, subjects = {"roi": roi, "method": method}, list(by_subject)
        matrix = np.array(
            [[own.get(pair, np.nan) for pair in pairs] for own in by_subject.values()]
        )
        for (a, b), values in zip(pairs, matrix.T, strict=True):
            scores = [
                SubjectScore(subject, roi, value, CHANCE, design[subject])
                for subject, value in zip(subjects, values, strict=True)
                if np.isfinite(value)
            ]
            if scores:
                test = settings.inference.of_group(scores, limits=(0, 1))
                test |= {"distance": test["score"] - CHANCE} | settings.inference.claim(
                    scores
                ).columns
                tests.append(about | {"a": a, "b": b} | test)
        allowed = claim(design.get(subject, Confounding()) for subject in subjects)
        for name, model in settings.of_subjects(subjects).items():
            fit = model_summary(matrix, model, settings.correlation) | allowed.columns
            fit |= {} if settings.inference.are_independent else {"p_value": np.nan}
            fits.append(about | {"model": name} | fit)
    write_csv(pairs_file, with_holm(tests), ("roi", "method", "a", "b"))
    write_csv(fits_file, with_holm(fits), ("roi", "method", "model"))


def _targets(plan: Plan) -> list[str]:
    names = ("pairwise_pairs.csv", "pairwise_rsa.csv") if plan.config.pairwise.enabled else ()
    return list(map(plan.layout.top, names))


STAGE = Stage(study_targets=_targets)
