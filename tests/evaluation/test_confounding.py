import numpy as np
import pytest

from chronobold.cleaning.copies import Sample, is_copy
from chronobold.core.errors import InputError
from chronobold.core.hrf import event_regressors
from chronobold.core.runs import Events, Run, RunKey
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.options import EventOptions
from chronobold.evaluation.confounding import confounds
from chronobold.evaluation.schemes import CvOptions, check_tested_classes

MASK = np.ones((6, 6, 6), bool)


def timed(onsets, durations=1.0, nuisance=None):
    return Run.from_arrays(np.zeros((9, 1)), 2.0, onsets, durations, nuisance=nuisance)


def found(orders, cv=None, keys=None):
    rng = np.random.default_rng(0)
    runs = [timed(np.cumsum(rng.uniform(4, 8, len(order)))) for order in orders]
    labels = [np.array(list(order)) for order in orders]
    return {each.kind: each.is_permuted for each in confounds(runs, labels, cv, keys)}


def shuffled(letters, seed):
    return np.random.default_rng(seed).permutation(list(letters))


def in_sessions(sessions):
    return [RunKey(f"ses-{s}_run-{n}", "01", s, str(n)) for n, s in enumerate(sessions, 1)]


def test_one_random_order_in_every_run_is_left_to_the_permutation_test():
    for seed in range(5):
        assert found([shuffled("ab" * 22, seed)] * 12) == {"order": True}


@pytest.mark.parametrize("order", ["ab" * 4, "abc" * 8, "aabb" * 6])
def test_a_periodic_order_in_every_run_has_no_test(order):
    assert found([order] * 4) == {"order": False}


def test_an_order_that_is_mostly_repeated_has_no_test():
    orders = [shuffled("ab" * 24, 0) for _ in range(6)]
    for seed, order in enumerate(orders):
        rng = np.random.default_rng(seed)
        moved = rng.choice(48, 16, replace=False)
        order[moved] = order[rng.permutation(moved)]
    assert found(orders) == {"order": False}


def test_a_repeated_order_is_seen_through_trials_that_are_missing():
    order, onsets = shuffled("abc" * 16, 0), 5.0 * np.arange(48)
    kept = np.random.default_rng(0).random((4, 48)) < 0.8
    (confound,) = confounds([timed(onsets[k]) for k in kept], [order[k] for k in kept])
    assert confound.kind == "order"


def test_only_runs_on_opposite_sides_of_a_fold_can_give_their_order_away():
    orders = [shuffled("ab" * 22, seed) for seed in (0, 0, 1, 1)]
    assert "order" in found(orders)
    assert not found(orders, CvOptions(scheme="session"), in_sessions("xxyy"))
    assert not found(orders, CvOptions(scheme="split", test=["3"], train=["1"]))


def test_a_class_that_comes_early_is_noticed_in_one_run_and_in_many():
    assert found(["a" * 20 + "b" * 20], CvOptions(scheme="block")) == {"time": False}
    later = np.random.default_rng(0).random((6, 48)) < np.linspace(0.15, 0.85, 48)
    assert found(np.where(later, "b", "a"))["time"] is False


def test_a_class_that_goes_with_the_run_or_the_session_is_noticed():
    assert found(["a" * 20, "b" * 20] * 2) == {"run": False}
    orders = [shuffled(each * 10, n) for n, each in enumerate(["aaab", "aaab", "abbb", "abbb"])]
    assert found(orders) == {"run": True}
    assert found(orders, keys=in_sessions("xxyy")) == {"session": True}


@pytest.mark.parametrize(
    ("letters", "block", "n_runs"),
    [("ab" * 20, 1, 1), ("aaaab" * 8, 1, 4), ("abcd" * 12, 1, 2), ("abcdefgh", 12, 12)],
)
def test_random_orders_of_trials_or_blocks_hardly_ever_raise_an_alarm(letters, block, n_runs):
    cv = CvOptions(scheme="run" if n_runs > 1 else "block")
    studies = [
        [shuffled(letters, [seed, n]).repeat(block) for n in range(n_runs)] for seed in range(60)
    ]
    assert sum(bool(found(orders, cv)) for orders in studies) <= 1


@pytest.mark.parametrize(
    ("folder", "options"),
    [
        ("haxby/sub-1", {}),
        ("haxby/sub-1", {"merge_gap_s": 2}),
        ("localizer/sub-01", {}),
        ("designs/ds000117/sub-01", {"label_column": "stim_type"}),
    ],
)
def test_sound_real_designs_support_a_claim(folder, options, real_data):
    runs, labels = [], []
    for path in sorted((real_data / folder).rglob("*_events.tsv")):
        trials = [e for e in read_events(str(path), EventOptions(**options)) if e.role == "trial"]
        events = Events([e.onset for e in trials], [e.duration for e in trials])
        runs.append(timed(events.onsets, events.durations))
        labels.append(np.array([e.label for e in trials]))
    assert confounds(runs, labels, CvOptions(scheme="run" if runs[1:] else "block")) == []


def test_folds_that_never_test_a_trained_class_are_refused():
    keys = in_sessions("xxyy")
    check_tested_classes("sub-01", keys, ["ab", "ab", "cd", "cd"], CvOptions())
    with pytest.raises(InputError, match="confined to one session"):
        check_tested_classes("sub-01", keys, ["ab", "ab", "cd", "cd"], CvOptions(scheme="session"))
    with pytest.raises(InputError, match="confined to one run"):
        check_tested_classes("sub-01", keys, "abcd", CvOptions())


def sample(raw, mask=MASK, **cleaning):
    series = Run.from_arrays(raw[:, mask.ravel()], 2.0, [10.0], **cleaning).data
    return Sample.of("run", "01", series, mask)


def test_a_copy_is_known_however_it_was_stored_cut_masked_or_cleaned():
    rng = np.random.default_rng(0)
    raw = 1000 + 5 * rng.normal(size=(120, 216))
    copies = [
        sample(raw),
        sample(0.37 * raw - 20, zscore=False),
        sample(raw.round()),
        sample(raw[7:-11]),
        sample(raw, rng.random(MASK.shape) < 0.8),
        sample(raw, confounds=rng.normal(size=(120, 12))),
    ]
    assert [is_copy(sample(raw), each) for each in copies] == [True] * 6


@pytest.mark.parametrize("n_voxels", [1, 6, 216])
def test_runs_that_share_only_a_strong_response_are_no_copies(n_voxels):
    rng = np.random.default_rng(0)
    responses = event_regressors(2.0 * np.arange(120), 10 + 9.0 * np.arange(24), np.ones(24))
    signal = 30 * responses @ rng.normal(size=(4, 216))[np.arange(24) % 4]
    mask = np.arange(216).reshape(MASK.shape) < n_voxels
    assert not is_copy(*(sample(signal + rng.normal(size=signal.shape), mask) for _ in range(2)))
