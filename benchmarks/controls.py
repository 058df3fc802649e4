"""What the controls find in simulated studies whose brains follow the response time."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import _confounded_studies as studies
from benchmarks._common import print_table
from chronobold.core.errors import DataWarning
from chronobold.evaluation.inference import Inference
from chronobold.evaluation.over_subjects import p_of_mean
from chronobold.evaluation.significance import ALPHA
from chronobold.io.results import as_text
from chronobold.stages.control_tables import group_controls
from chronobold.stages.controls import control_scores

GROUP = 20


def draws(count, kind="lss", first=0, **design):
    """Shape (4, draws): the score, the plain p, and the partial correlation with its p."""
    found = []
    for seed in range(first, first + count):
        subject = studies.confounded_subject(seed, **design)
        scored = studies.decoded(subject.study, studies.method(kind))
        test = studies.beyond(subject, scored)
        found.append((scored.score, scored.p_value(), test.r, test.p_value))
    return np.transpose(found)


def groups_of(count, n_groups=2000):
    """Indices into a pool of subjects. The groups overlap."""
    rng = np.random.default_rng(0)
    return [rng.choice(count, min(GROUP, count), replace=False) for _ in range(n_groups)]


def level(many, few):
    cases = [("linear", "lss", many, {}), ("linear", "joint", few, {})]
    cases += [(curve, "lss", few, {}) for curve in list(studies.CURVES)[1:]]
    cases += [("linear", "lss", few, {"n_classes": 4})]
    rows = []
    for curve, kind, count, design in cases:
        score, plain, r, p = draws(count, kind, curve=curve, **design)
        of_groups = np.mean([p_of_mean(r[own]) <= ALPHA for own in groups_of(count)])
        rates = np.mean(plain <= ALPHA), np.mean(p <= ALPHA), r.mean(), of_groups
        rows.append((curve, kind, design.get("n_classes", 2), count, score.mean(), *rates))
    header = ["The brain follows", "Method", "Classes", "Draws", "Score", "Plain test"]
    print_table([*header, "p_beyond_controls", "Mean r", f"Groups of {GROUP}"], rows)


def power(count):
    rows = []
    for pattern in (0.05, 0.1, 0.15, 0.2):
        alone = draws(count, first=10_000, pattern=pattern, confounding=0.0)
        score, plain, _, p = draws(count, first=10_000, pattern=pattern)
        figures = alone[0].mean(), np.mean(alone[1] <= ALPHA), score.mean(), np.mean(plain <= ALPHA)
        rows.append((pattern, *figures, np.mean(p[plain <= ALPHA] <= ALPHA)))
    header = ["Pattern", "Unconfounded score", "Plain test", "Confounded score", "Plain test"]
    print_table([*header, "Of those, p_beyond_controls"], rows)


def adjustments(count):
    rows = []
    cases = [("lss", 50, None, 0.0), ("joint", 50, None, 0.0), ("time_domain", 50, None, 0.0)]
    cases += [("lss", 1000, None, 0.0), ("lss", 1000, 100, 0.0), ("lss", 50, None, 0.2)]
    for kind, n_voxels, n_chosen, pattern in cases:
        how, found = studies.method(kind, n_chosen), []
        for seed in range(count):
            subject = studies.confounded_subject(seed, n_voxels=n_voxels, pattern=pattern)
            ways = subject.study, studies.removed(subject), studies.balanced(subject)
            found.append([100 * (studies.decoded(study, how).score - 0.5) for study in ways])
        errors = np.std(found, axis=0) / np.sqrt(count)
        cells = [f"{m:+.1f} ± {e:.1f}" for m, e in zip(np.mean(found, axis=0), errors, strict=True)]
        rows.append((kind, f"{n_chosen or n_voxels} of {n_voxels}", pattern, *cells))
    print_table(["Method", "Voxels", "Pattern", "Points above chance", "remove", "balance"], rows)


def _is_flagged(rows):
    alone = [row for row in group_controls(rows, Inference()) if not row["roi"]]
    return any(row["p_holm"] <= ALPHA for row in alone)


def flags(count):
    table = []
    for confounding, n_subjects in ((0.0, count), (2.0, count // 5)):
        pool = []
        for seed in range(n_subjects):
            subject = studies.confounded_subject(seed, confounding=confounding, n_voxels=2)
            rows = control_scores(studies.mean_signal(subject.study), subject.variables, ["roi"])
            pool.append([{"roi": ""} | as_text(row) for row in rows])
        groups = [[row for i in own for row in pool[i]] for own in groups_of(n_subjects, 500)]
        rates = [np.mean(list(map(_is_flagged, each))) for each in (pool, groups)]
        table.append((confounding, n_subjects, *rates))
    print_table(["Confounding", "Subjects", "One is flagged", f"A group of {GROUP} is"], table)


def main(quick: bool) -> None:
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", DataWarning)
        level(*((3, 2) if quick else (1000, 300)))
        power(2 if quick else 100)
        adjustments(1 if quick else 40)
        flags(10 if quick else 1000)
