import numpy as np
import pytest
from hypothesis import assume, given, reject
from hypothesis import strategies as st
from sklearn.model_selection import KFold, cross_val_score
from sklearn.svm import SVC
from studies import accuracy, box_space, make_study, run_method

from chronobold.core.errors import InputError
from chronobold.core.estimators import sampling_operator
from chronobold.core.runs import Run, RunKey
from chronobold.core.target import Number
from chronobold.evaluation.predictability import (
    design_classes,
    duration_predictability,
    order_predictability,
)
from chronobold.evaluation.schemes import CvOptions, Trial, assign_roles


def keys(*names):
    def entity(name, key):
        return dict(part.split("-") for part in name.split("_")).get(key, "")

    return [RunKey(n, entity(n, "sub"), entity(n, "ses"), entity(n, "run")) for n in names]


RUNS = keys("sub-1_ses-a_run-01", "sub-1_ses-a_run-02", "sub-1_ses-b_run-01", "sub-2_ses-a_run-01")
ONE_EACH = [Trial(run, 10, 1) for run in range(4)]


@pytest.mark.parametrize(
    ("cv", "expected"),
    [
        ({"scheme": "run", "leave_out": 3}, ["TTT-", "---T"]),
        ({"scheme": "session"}, ["TT--", "--T-", "---T"]),
        ({"scheme": "subject"}, ["TTT-", "---T"]),
        ({"scheme": "split", "test": ["ses-b"]}, ["--T-"]),
        ({"scheme": "split", "test": ["run-2"], "train": ["sub-1_run-1"]}, ["-T-."]),
    ],
)
def test_whole_runs_are_left_out(cv, expected):
    signs = {"test": "T", "train": "-", "unused": "."}
    folds = assign_roles("study", RUNS, ONE_EACH, CvOptions(**cv))
    assert ["".join(signs[role] for role in fold) for fold in folds] == expected


def test_the_neighbours_of_a_test_trial_do_not_train():
    trials = [Trial(0, onset, 2) for onset in range(0, 70, 10)]
    roles = assign_roles("study", RUNS[:1], trials, CvOptions(scheme="trial", gap_s=16))[3]
    assert roles == ["train", "train", "gap", "test", "gap", "train", "train"]


@pytest.mark.parametrize(
    ("runs", "cv", "message"),
    [
        (RUNS[:1], {}, "scheme: block"),
        (RUNS[:2], {"scheme": "session"}, "nothing to train on"),
        (RUNS, {"scheme": "split", "test": ["ses-c"]}, "No run matches 'ses-c'"),
        (RUNS, {"scheme": "split", "test": ["ses-a"], "train": ["run-2"]}, "share a run"),
    ],
)
def test_a_scheme_that_cannot_work_is_refused(runs, cv, message):
    with pytest.raises(InputError, match=message):
        assign_roles("study", runs, ONE_EACH[: len(runs)], CvOptions(**cv))


TIMINGS = st.lists(st.tuples(st.floats(0, 12), st.floats(0, 25)), min_size=6, max_size=20)


@given(
    st.lists(TIMINGS, min_size=1, max_size=3),
    st.sampled_from(["run", "block", "trial"]),
    st.integers(1, 2),
    st.floats(10, 20),
)
def test_each_trial_is_tested_once_and_no_scan_serves_both_sides(timings, scheme, leave_out, gap_s):
    assume(scheme != "run" or len(timings) > leave_out)
    runs = []
    for timing in timings:
        onsets, durations = np.cumsum([each[0] for each in timing]), [each[1] for each in timing]
        runs.append(Run.from_arrays(np.zeros((150, 1)), 2.0, onsets, durations))
    labels = [np.full(len(timing), "a") for timing in timings]
    try:
        study = make_study(runs, labels, scheme=scheme, leave_out=leave_out, gap_s=gap_s)
    except InputError:  # the gaps leave nothing to train on
        reject()
    assert (sum(np.concatenate(fold.test) for fold in study.folds) == 1).all()
    for fold in study.folds[:: 1 + len(study.folds) // 4]:
        trained = {run.kernel_index: run for run in fold.training(study.runs, labels)[0]}
        for index, test in fold.testing(study.runs).items():
            if train := trained.get(index):
                assert not (train.scans & test.scans).any()
                for one, other in ((train, test), (test, train)):
                    times = other.frame_times[other.scans][:, None]
                    assert not (
                        (times >= one.trials.onsets) & (times < one.trials.ends + gap_s)
                    ).any()


@pytest.mark.parametrize("kind", ["average", "lss", "time_domain"])
@pytest.mark.slow
def test_slow_noise_in_one_run_is_not_mistaken_for_signal(kind, tmp_path):
    """Like labels come in fours, so a neighbour's noise would give the class away."""
    scores, careless = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        slow = np.apply_along_axis(np.convolve, 0, rng.normal(size=(140, 64)), np.ones(6), "same")
        run = Run.from_arrays(slow, 2.0, 10 + 4.0 * np.arange(64), 1.0, space=box_space())
        labels = np.repeat(rng.permutation(["a", "b"] * 8), 4)
        study = make_study([run], [labels], scheme="trial")
        study.folds[:] = study.folds[seed % 4 :: 4]
        scores.append(accuracy(run_method(study, kind, tmp_path)))
        samples = sampling_operator(run, np.array([2, 4, 6, 8])).mean(axis=0) @ run.data
        careless.append(
            cross_val_score(
                SVC(), samples, labels, cv=KFold(8, shuffle=True, random_state=0)
            ).mean()
        )
    assert np.mean(scores) == pytest.approx(0.5, abs=0.12)  # 128 trials
    assert np.mean(careless) > 0.7


def test_a_predictable_order_and_telling_durations_are_noticed():
    assert order_predictability([list("abc" * 10)] * 3).is_clear
    assert duration_predictability([1, 3] * 30, list("ab" * 30)).is_clear


def test_random_designs_rarely_raise_an_alarm():
    rng = np.random.default_rng(0)
    designs = [[list(rng.permutation(list("abcd" * 12))) for _ in range(4)] for _ in range(500)]
    assert sum(order_predictability(runs).is_clear for runs in designs) <= 1


def test_ratings_centred_within_runs_are_predictable_only_if_they_drift():
    def is_clear(runs):
        centred = [each - each.mean() for each in runs]
        return order_predictability(design_classes(centred, Number())).is_clear

    designs = np.random.default_rng(0).choice([1, 1, 1, 2, 2, 3, 4], (40, 2, 30))
    assert sum(map(is_clear, designs)) <= 1
    assert sum(map(is_clear, np.sort(designs))) >= 36
