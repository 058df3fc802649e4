"""A relabelled score is what the workflow would have found, had those been the labels."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score
from studies import make_study, run_method, simulated_runs

from benchmarks._engine import scores_under
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.study import Method
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::chronobold.core.errors.DataWarning")

NONE, ANOVA = {"method": "none"}, {"method": "anova", "n_voxels": 16}
QUICK = Path(__file__).parents[2] / "benchmarks" / "quick"
OPTIONS = {"n_runs": 3, "n_trials": 24, "classes": ["a", "b"], "class_weights": [2, 1]}


def relabelled(study, count=2):
    relabelling = Relabelling.for_design(study.runs, study.labels)
    return [relabelling.draw(number) for number in range(count + 1)]


def from_scratch(runs, labels, cv, kind, folder, features, params):
    rows = run_method(make_study(runs, labels, **cv), kind, folder, features, **params).predictions
    return {
        subject: balanced_accuracy_score(
            *zip(
                *((r["true"], r["predicted"]) for r in rows if r["subject"] == subject), strict=True
            )
        )
        for subject in {row["subject"] for row in rows}
    }


@pytest.mark.parametrize(
    ("kind", "features", "cv"),
    [
        ("joint", NONE, {}),
        ("time_domain", ANOVA, {}),
        ("lss", ANOVA, {"scheme": "block", "n_blocks": 2}),
        ("lsa", {"method": "pca", "n_components": 8}, {}),
        ("average", {"method": "supervoxel"}, {"scheme": "split", "test": ["run-2"]}),
        ("spatiotemporal", NONE, {"scheme": "subject"}),
        ("single_scan", NONE, {}),
        ("window_search", NONE, {}),
        ("scanwise", NONE, {}),
        ("mckr", NONE, {}),
    ],
)
def test_reuse_changes_no_score(kind, features, cv, tmp_path):
    runs, labels, _ = simulated_runs(**OPTIONS)
    if cv.get("scheme") == "subject":
        more = simulated_runs(subject=1, **OPTIONS)
        runs, labels = runs + more[0], labels + more[1]
    quick = QUICK / f"{kind}.json"
    params = json.loads(quick.read_text()) if quick.exists() else {}
    study = make_study(runs, labels, **cv)
    labellings = relabelled(study)
    method = Method(kind, METHODS[kind], params, FeatureOptions(**features))
    scores = scores_under(CrossValidation(study, method), labellings)
    for number in (0, 2):
        expected = from_scratch(runs, labellings[number], cv, kind, tmp_path, features, params)
        assert {subject: own[number] for subject, own in scores.items()} == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["time_domain", "spatiotemporal"])
def test_more_relabellings_take_no_more_decompositions(kind, monkeypatch):
    runs, labels, _ = simulated_runs(shape=(8, 8, 8), **OPTIONS)
    sizes, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda m: sizes.append(len(m)) or eigh(m))

    def decompositions(count):
        sizes.clear()
        study = make_study(runs, labels)
        method = Method(kind, METHODS[kind], {}, FeatureOptions())
        scores_under(CrossValidation(study, method), relabelled(study, count))
        return len(sizes)

    assert decompositions(3) == decompositions(0) > 0


def test_a_training_side_left_with_one_class_predicts_that_class():
    study = make_study(*simulated_runs(**OPTIONS)[:2])
    study = replace(study, folds=study.folds[:1])
    labels = [study.labels[0], *(np.full(24, "a") for _ in range(2))]
    validation = CrossValidation(study, Method("lss", METHODS["lss"], {}, FeatureOptions()))
    assert scores_under(validation, [labels])["01"] == pytest.approx([0.5])
