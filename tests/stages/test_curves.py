from collections import Counter

import numpy as np
import pytest
from studies import accuracy, make_study, run_method, simulated_runs

from chronobold.core.errors import DataWarning
from chronobold.evaluation.study import Method
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.stages.learning_curve import (
    CurveOptions,
    Pool,
    learner,
    learning_curve,
    training_part,
)

FEATURES = {"method": "anova", "n_voxels": 30}


def curve(study, kind, measure, **options):
    method = Method(kind, METHODS[kind], {}, FeatureOptions(**FEATURES))
    return list(
        learning_curve(learner(study, method, None), "roi", CurveOptions(**options), measure)
    )


@pytest.mark.parametrize("kind", ["time_domain", "scanwise"])
def test_the_curve_rises_to_the_decoding_jobs_score(kind, tmp_path):
    study = make_study(*simulated_runs(n_runs=6, n_trials=24, signal=3)[:2], leave_out=2)
    rows = curve(study, kind, "runs", n_repeats=2)
    means = [np.mean([r["accuracy"] for r in rows if r["size"] == n]) for n in (1, 2, 3, 4)]
    assert means[0] < means[3] - 0.04
    assert [row["n_training_trials"] for row in rows[::2]] == [24, 48, 72, 96]
    if kind == "time_domain":
        assert means[3] == accuracy(run_method(study, kind, tmp_path, FEATURES))


def test_inside_a_run_each_class_gives_the_same_number_of_trials_with_only_their_scans():
    runs, labels, _ = simulated_runs(n_runs=1, n_trials=16, design="block", classes=["a", "b"])
    study = make_study(runs, labels, scheme="trial", gap_s=10)
    fold = study.folds[5]
    drawn = Pool.of(fold, runs, labels, "trials per class").draw(2, np.random.default_rng(0))
    assert not (drawn[0] & ~fold.train[0]).any()
    (run,), (known,) = training_part(type(fold)(5, drawn, fold.test, 10), runs, labels)
    assert Counter(known) == {"a": 2, "b": 2}
    assert run.scans.sum() == pytest.approx(4 * (20 + 10) / 2, abs=4)


def test_sizes_beyond_the_data_are_left_out_with_a_warning():
    study = make_study(*simulated_runs(n_runs=2, n_trials=12)[:2])
    with pytest.warns(DataWarning, match="end at 1 runs"):
        assert [row["size"] for row in curve(study, "lss", "runs", n_repeats=1, sizes=[1, 5])] == [
            1
        ]
