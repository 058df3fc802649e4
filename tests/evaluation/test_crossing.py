from collections import Counter

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks._null_crossings import Crossing, crossed_study, decode_crossed
from benchmarks._null_studies import SCHEMES, Cell
from chronobold.core.folds import Fold
from chronobold.core.runs import Run, RunKey
from chronobold.evaluation.confounding import crossed_confounds
from chronobold.evaluation.crossed_null import relabellings
from chronobold.evaluation.crossing import fold_roles, with_sides
from chronobold.evaluation.schemes import CvOptions, Trial
from chronobold.evaluation.scores import Scored, auc

KEYS = [RunKey(f"sub-{n // 2}_run-{n}", str(n // 2), str(n % 2), str(n)) for n in range(4)]
SIDES = {"train": {"context": "a"}, "test": {"context": "b"}}
RANDOM = Cell("run", "random", "few", "equal", "slow")


def mixed_trials(by_run=False):
    rng, trials = np.random.default_rng(0), []
    for run in range(4):
        for number, label in enumerate(rng.permutation(list("xy" * 30))):
            side = ("train", "test", "")[run % 2 if by_run else rng.integers(3)]
            trials.append(Trial(run, 6.0 * number, 1, label, side, f"{label}{rng.integers(6)}"))
    return trials


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sides_share_no_group_and_no_noise_and_each_trial_is_tested_once(scheme):
    cv = CvOptions(scheme=scheme, both_ways=True, group_by="stimulus", **SIDES)
    trials = with_sides("study", KEYS, mixed_trials(scheme == "split"), cv)
    counts = Counter()
    for roles in fold_roles("study", KEYS, trials, cv):
        pairs = list(zip(trials, roles, strict=True))
        train, test = ([t for t, role in pairs if role == side] for side in ("train", "test"))
        counts.update(test)
        assert sorted([*{t.side for t in train}, *{t.side for t in test}]) == ["test", "train"]
        assert not {t.group for t in train} & {t.group for t in test}
        apart = [abs(a.onset - b.onset) for a in train for b in test if a.run == b.run]
        assert min(apart, default=99) > cv.gap_s if cv.is_within_run else not apart
    assert counts == Counter(trial for trial in trials if trial.side)


def test_runs_that_train_on_the_same_trials_are_one_fold():
    trials = [Trial(t.run, t.onset, 1, t.label, t.side) for t in mixed_trials(by_run=True)]
    assert fold_roles("study", KEYS, trials, CvOptions(**SIDES)) == [[t.side for t in trials]]


def test_the_scans_of_an_untrained_trial_do_not_train():
    run = Run.from_arrays(np.random.default_rng(0).normal(size=(100, 3)), 2, [0, 20, 100, 160])
    train, test, probe = ([np.isin(range(4), each)] for each in ([0, 1], [2], [3]))
    fold = Fold(0, train, test, 16, probe)
    (training,), _ = fold.training([run], [np.array(list("abac"))])
    assert not training.scans[50:89].any()
    assert list(fold.probing.testing([run])[0].trials.onsets) == [160]


def test_only_the_training_side_is_relabelled():
    study = crossed_study(Crossing("run", "within runs", "none"), RANDOM, 0)
    (way,) = relabellings(study.runs, study.labels, study.columns)
    changed = np.concatenate(way.draw(1)) != np.concatenate(study.labels)
    sides = np.array([row["cv_side"] for run in study.columns for row in run])
    assert set(sides[changed]) == {"train"}


def test_a_repeated_stimulus_is_relabelled_whole():
    study = crossed_study(Crossing("run", "group_by", "none"), RANDOM, 0)
    (way,) = relabellings(study.runs, study.labels, study.columns, scheme="shuffle")
    groups = [row["cv_group"] for run in study.columns for row in run]
    pairs = set(zip(groups, np.concatenate(way.draw(1)), strict=True))
    assert len(pairs) == len(set(groups)) and any(group[0] != label for group, label in pairs)


def test_the_auc_ranks_within_folds_and_is_otherwise_scikit_learns():
    rng = np.random.default_rng(0)
    true, fold = np.arange(60) % 3, np.arange(60) // 30
    evidence = (rng.normal(size=(60, 3)) + np.eye(3)[true]).round(1)
    pairs = [
        roc_auc_score(true[own] == a, evidence[own, a] - evidence[own, b])
        for a, b in ((0, 1), (0, 2), (1, 2))
        for own in (np.isin(true, [a, b]) & (fold == k) for k in (0, 1))
    ]
    assert auc(evidence, true, fold) == pytest.approx(np.mean(pairs))
    assert auc(evidence, true, np.arange(60)) == auc(evidence, true, 0 * fold)


def test_testing_one_class_of_two_has_a_chance_of_a_half_and_supports_no_claim():
    study = crossed_study(Crossing("split", "between runs", "none"), RANDOM, 0)
    (fold,) = study.folds
    tested = np.concatenate(fold.test) & (np.concatenate(study.labels) == "a")
    roles = np.select([np.concatenate(fold.train), tested], ["train", "test"], "unused")
    found = crossed_confounds(study.runs, study.labels, study.keys, [list(roles)], roles)
    assert any(each.kind == "side" and not each.is_permuted for each in found)
    row = dict.fromkeys(["fold", "session", "run", "onset", "score_a", "score_b"], "1")
    scored = Scored.from_rows([row | {"true": "a", "predicted": "a", "cv_side": "test"}])
    assert scored.score_chance == 0.5


@pytest.mark.parametrize(("stays", "is_marked"), [(0.5, False), (0.8, True), (0.2, True)])
def test_sides_whose_neighbours_go_together_support_no_claim(stays, is_marked):
    rng = np.random.default_rng(0)
    runs = [Run.from_arrays(rng.normal(size=(130, 2)), 2, 4.0 * np.arange(60)) for _ in KEYS]
    labels = [np.array(["x", "y"])[(rng.random(60) > stays).cumsum() % 2] for _ in KEYS]
    for sides, are_mixed in ((np.tile([0, 1], 120), True), (np.repeat([0, 1], 120), False)):
        sides = np.array(["train", "test"])[sides].tolist()
        kinds = [each.kind for each in crossed_confounds(runs, labels, KEYS, [sides], sides)]
        assert ("neighbours" in kinds) == (is_marked and are_mixed)


def decoded(crossings, cells, n_seeds, n_relabellings=0):
    cases = [(c, cell, seed) for c in crossings for cell in cells for seed in range(n_seeds)]
    studies = ((crossed_study(*case), case[0]) for case in cases)
    found = [decode_crossed(*each, "lss", n_relabellings) for each in studies if each[0]]
    assert len(found) > len(cases) / 2
    return np.array(found, float).T


@pytest.mark.slow
def test_no_way_of_crossing_decodes_noise():
    crossings = [each for each in Crossing.every() if each.signal == "none"]
    excess, claims, _ = decoded(crossings, [Cell("", "random", "many", "equal", "slow")], 1)
    assert abs(excess.mean()) < 3 * excess.std(ddof=1) / len(excess) ** 0.5
    assert claims.sum() <= 1 + 0.06 * len(claims)


@pytest.mark.slow
def test_classes_that_differ_only_among_the_test_trials_are_seldom_significant():
    _, claims, rejects = decoded([Crossing("split", "between runs", "test")], [RANDOM], 40, 19)
    assert rejects.sum() <= 5  # a rate of 5% exceeds this once in seventy
    assert claims.sum() <= 5  # the interval allows for the training trials too
