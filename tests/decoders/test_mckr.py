import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge
from studies import simulated_runs

from chronobold.decoders.mckr import MCKR
from chronobold.errors import InputError
from chronobold.signal.design import class_regressors, regressors

DESIGNS = {
    "rapid": {"n_trials": 24, "signal": 4},
    "block": {"design": "block", "n_trials": 8, "block_s": 12},
}


@pytest.fixture(scope="module", params=DESIGNS)
def study(request):
    return simulated_runs(n_runs=3, shape=(7, 7, 7), **DESIGNS[request.param])[:2]


@pytest.mark.parametrize(
    ("match", "measure"), [("covariance", np.cov), ("correlation", np.corrcoef)]
)
def test_scores_are_those_of_scikit_learns_kernel_ridge_matched_in_a_loop(study, match, measure):
    (test, *runs), labels = study[0], study[1][1:]
    decoder = MCKR(penalty=300.0, match=match).fit(runs, labels)
    pairs = zip(runs, labels, strict=True)
    targets = np.vstack([class_regressors(r, y, decoder.classes_)[r.scans] for r, y in pairs])
    scans = np.vstack([run.data[run.scans] for run in runs]).astype(float)
    courses = KernelRidge(alpha=300.0).fit(scans, targets).predict(test.data)
    expected = []
    for onset, duration, profile in zip(
        test.trials.onsets, test.trials.durations, regressors(test, test.trials).T, strict=True
    ):
        end = onset + 14 + (duration if duration > 2 else 0)
        inside = (test.frame_times >= onset) & (test.frame_times < end) & test.scans
        bias = {"bias": True} if match == "covariance" else {}
        expected.append(measure(profile[inside], courses[inside].T, **bias)[0, 1:])
    np.testing.assert_allclose(decoder.decision_function(test), expected, atol=1e-4)


def test_relevance_vectors_are_few_and_decode(study):
    runs, labels = study
    decoder = MCKR(regression="rvr").fit(runs[1:], labels[1:])
    assert np.mean(decoder.predict(runs[0]) == labels[0]) > 0.6  # chance is 0.25
    n_scans = sum(run.scans.sum() for run in runs[1:])
    assert all(0 < row["n_relevance_vectors"] < n_scans for row in decoder.tables()["fit"])


def test_a_window_without_a_profile_is_refused(study):
    with pytest.raises(InputError, match="fewer than two scans"):
        MCKR(window_s=(4, 6)).fit(*study)
