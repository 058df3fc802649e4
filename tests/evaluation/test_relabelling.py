"""Each design gets relabellings that it could itself have produced."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from chronobold import DataWarning
from chronobold.core.runs import Events
from chronobold.core.target import Classes
from chronobold.evaluation.confounding import checked_relabelling
from chronobold.evaluation.relabelling import Relabelling

CLASSES = np.array(list("abcd"))


def timed(onsets, subject="01", context=(), nuisance=()):
    trials, context, nuisance = (Events(np.array(e), 1.0) for e in (onsets, context, nuisance))
    return SimpleNamespace(trials=trials, context=context, nuisance=nuisance, subject=subject)


def rapid(labels, subject="01"):
    return [timed(4.0 * np.arange(len(each)), subject) for each in labels]


def random_orders(seed=0, n_runs=4, repeats=8):
    rng = np.random.default_rng(seed)
    return [rng.permutation(np.repeat(CLASSES, repeats)) for _ in range(n_runs)]


def draws(relabelling, count=20):
    return [relabelling.draw(number) for number in range(1, count + 1)]


def test_random_orders_are_mostly_shuffled_and_each_run_keeps_its_counts():
    every = [random_orders(seed) for seed in range(20)]
    chosen = [Relabelling.for_design(rapid(labels), labels) for labels in every]
    assert sum(each.name == "shuffle trials" for each in chosen) >= 15
    labels = [np.array(list("aaaaabbc")), np.array(list("bcbccc"))]
    for drawn in draws(Relabelling.for_design(rapid(labels), labels)):
        assert list(map(sorted, drawn)) == list(map(sorted, labels))


def test_blocks_that_rest_separates_move_whole():
    labels = [np.repeat(each, 6) for each in random_orders(repeats=2)]
    onsets = (30.0 * np.arange(8)[:, None] + 2 * np.arange(6)).ravel()
    relabelling = Relabelling.for_design([timed(onsets)] * 4, labels)
    assert relabelling.by_blocks
    drawn = np.array(draws(relabelling)).reshape(20, 4, 8, 6)
    assert (drawn == drawn[..., :1]).all()
    assert len(np.unique(drawn, axis=0)) == 20


@pytest.mark.parametrize(
    "steps", [[0, 0, 0, 0, 0, 1, 2, 3], [1, 2, 3]], ids=["sticky", "switching"]
)
def test_orders_with_structure_are_shifted(steps):
    labels = list(CLASSES[np.random.default_rng(0).choice(steps, (4, 40)).cumsum(axis=1) % 4])
    relabelling = Relabelling.for_design(rapid(labels), labels)
    assert relabelling.name == "shift trials"
    for drawn in draws(relabelling):
        for new, old in zip(drawn, labels, strict=True):
            assert "".join(new) in "".join(old) * 2


@pytest.mark.parametrize(("scheme", "n_orders"), [("shift", 3), ("shuffle", 6)])
def test_every_allowed_order_is_equally_likely_the_true_one_included(scheme, n_orders):
    labels = [np.array(list("abc"))]
    drawn = draws(Relabelling.for_design(rapid(labels), labels, scheme), 600)
    counts = np.unique(["".join(each[0]) for each in drawn], return_counts=True)[1]
    assert len(counts) == n_orders and stats.chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize("gap", ["context", "nuisance"])
def test_runs_of_one_order_are_relabelled_alike_despite_a_lost_trial(gap):
    first, other = random_orders(n_runs=2)
    onsets, kept = 4.0 * np.arange(32), np.arange(32) != 5
    runs = [timed(onsets), timed(onsets[kept], **{gap: onsets[~kept]}), timed(onsets)]
    relabelling = Relabelling.for_design(runs, [first, first[kept], other])
    assert relabelling.caveats() == []
    for one, twin, _ in draws(relabelling):
        assert (one[kept] == twin).all() and (one != first).any()


def test_a_design_that_always_alternates_gets_both_caveats():
    labels = [np.tile(["a", "b"], 8)] * 3
    with pytest.warns(DataWarning) as caught:
        checked_relabelling(rapid(labels), labels, 0, Classes())
    confounded, few = (str(each.message) for each in caught)
    assert "repeat one order" in confounded
    assert "only 4 different" in few  # 2 shifts in each of 3 runs, less the swap of both names


def test_draws_depend_on_the_seed_the_subject_and_their_number_alone():
    labels = [*random_orders(), np.array([], str)]

    def seventh(subject="01", seed=0):
        relabelling = Relabelling.for_design(rapid(labels, subject), labels, seed=seed)
        return "".join(np.concatenate(relabelling.draw(7)))

    assert seventh() == seventh()
    assert len({seventh(), seventh("02"), seventh(seed=1)}) == 3


def test_short_orders_that_agree_by_chance_are_not_said_to_repeat():
    labels = [np.array(list(order)) for order in ["ab", "ba", "ba", "ab"] * 3]
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        assert len(checked_relabelling(rapid(labels), labels, 0, Classes()).groups) == 12
