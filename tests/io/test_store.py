"""A saved decoder predicts as the fitted one did, and a damaged one is refused."""

import json
import subprocess
import sys

import numpy as np
import pytest
from studies import make_study, simulated_runs

import chronobold as cb
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.study import Method
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.stages.models import fit_model

pytestmark = pytest.mark.filterwarnings("ignore::chronobold.core.errors.DataWarning")

DECODERS = {
    "joint": cb.Joint,
    "time_domain": cb.TimeDomain,
    "argmax": lambda: cb.TimeDomain(temporal="argmax", window_s=(2, 7)),
    "lss": cb.LSS,
    "lsa": lambda: cb.LSA(classifier="lda"),
    "average": lambda: cb.Average(classifier="svm", multiclass="ovo"),
    "single_scan": lambda: cb.SingleScan(multiclass="ecoc"),
    "spatiotemporal": cb.Spatiotemporal,
}
NEW_PROCESS = """
import sys, numpy as np, chronobold as cb
given = np.load(sys.argv[1] + "/run.npz")
nuisance = cb.Events(given["others"], 1.0, np.full(len(given["others"]), "nuisance"))
run = cb.Run.from_arrays(given["series"], 2.0, given["onsets"], 1.0, nuisance=nuisance)
models = {name: cb.load_model(f"{sys.argv[1]}/{name}") for name in sys.argv[2:]}
scores = {name: model.decision_function(run) for name, model in models.items()}
np.savez(sys.argv[1] + "/scores.npz", **scores)
"""


@pytest.fixture(scope="module")
def data():
    return simulated_runs(n_runs=3, n_trials=30, classes=["a", "b", "c"], nuisance_share=0.1)[:2]


@pytest.fixture
def saved(data, tmp_path):
    cb.save_model(cb.LSS(classifier="lda").fit(*data), tmp_path)
    return tmp_path


# With 256 voxels there are more features than training scans, so the weights start out as dual.
@pytest.mark.parametrize("shape", [(3, 3, 3), (4, 8, 8)])
def test_a_model_loaded_in_a_new_process_gives_the_same_predictions(shape, tmp_path):
    runs, labels, _ = simulated_runs(n_runs=3, n_trials=32, nuisance_share=0.1, shape=shape)
    last, decoders = runs[2], {name: make() for name, make in DECODERS.items()}
    onsets, others = last.trials.onsets, last.nuisance.onsets
    np.savez(tmp_path / "run.npz", series=last.data, onsets=onsets, others=others)
    for name, decoder in decoders.items():
        cb.save_model(decoder.fit(runs[:2], labels[:2]), tmp_path / name)
    subprocess.run([sys.executable, "-c", NEW_PROCESS, tmp_path, *decoders], check=True)
    nuisance = cb.Events(others, 1.0, np.full(len(others), "nuisance"))
    run = cb.Run.from_arrays(last.data, 2.0, onsets, 1.0, nuisance=nuisance)
    with np.load(tmp_path / "scores.npz") as loaded:
        for name, decoder in decoders.items():
            np.testing.assert_allclose(loaded[name], decoder.decision_function(run), atol=1e-4)
            assert (decoder.classes_[loaded[name].argmax(axis=1)] == decoder.predict(run)).all()


@pytest.mark.parametrize("kind", ["joint", "time_domain", "lss", "spatiotemporal"])
@pytest.mark.parametrize(
    "features",
    [
        {"method": "anova", "n_voxels": 20},
        {"method": "pca", "n_components": 12},
        {"method": "supervoxel", "p_threshold": 0.3},
    ],
    ids=lambda features: features["method"],
)
def test_selected_and_mixed_features_become_weights_on_voxels(data, kind, features):
    study = make_study(*data)
    validation = CrossValidation(study, Method(kind, METHODS[kind], {}, FeatureOptions(**features)))
    fold = validation.prepare(study.folds[2])
    model = fit_model(validation, None, None, without=study.keys[2].name)
    voxels = study.runs[2].with_series(study.runs[2].data[:, model.space.mask[study.space.mask]])
    expected = fold.fit().decision_function(fold.testing[0].run)
    np.testing.assert_allclose(model.decoder.decision_function(voxels), expected, atol=2e-3)
    assert (model.space.mask.sum() == 64) == (features["method"] == "pca")


def test_unknown_trials_in_the_only_labelled_run_are_refused(data):
    study = make_study(data[0][:1], data[1][:1], scheme="block", n_blocks=2)
    validation = CrossValidation(
        study, Method("lss", METHODS["lss"], {}, FeatureOptions(method="none"))
    )
    with pytest.raises(cb.InputError, match="Add a labelled run"):
        fit_model(validation, None, None, without=study.keys[0].name)


@pytest.mark.parametrize("names", [[3, 1, 2], ["=é", "01", "$x$"]])
def test_classes_keep_their_type_and_spelling(data, names, tmp_path):
    runs, labels = data
    renamed = [np.array(names)[np.searchsorted(["a", "b", "c"], each)] for each in labels]
    decoder = cb.LSS(classifier="lda", shrinkage=np.float64(0.5)).fit(runs, renamed)
    cb.save_model(decoder, tmp_path)
    loaded = cb.load_model(tmp_path)
    assert loaded.predict(runs[0]).tolist() == decoder.predict(runs[0]).tolist()
    assert loaded.get_params() == decoder.get_params()


def test_saving_a_loaded_model_gives_the_same_bytes(saved):
    cb.save_model(cb.load_model(saved), saved / "again")
    for name in ("model.json", "arrays.npz"):
        assert (saved / name).read_bytes() == (saved / "again" / name).read_bytes()


@pytest.mark.parametrize(
    "decoder", [cb.LSS(classifier="forest"), cb.TimeDomain(temporal="forest"), cb.DBN()]
)
def test_a_decoder_that_is_not_linear_is_refused(decoder, tmp_path):
    with pytest.raises(ValueError, match="cannot be saved"):
        cb.save_model(decoder, tmp_path)


def test_an_unfitted_decoder_is_refused(tmp_path):
    with pytest.raises(ValueError, match="not fitted"):
        cb.save_model(cb.LSS(), tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "has format 99"),
        ({"format": "other"}, "no saved model"),
        ({"type": "os:system"}, "damaged"),
        ({"options": {"colour": 1}}, "damaged"),
        ({"arrays": {"weights": [1, 5, 3]}}, "does not belong"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(saved, change, message):
    path = saved / "model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(cb.InputError, match=message):
        cb.load_model(saved)


def test_arrays_that_are_cut_short_or_pickled_are_refused(saved):
    path = saved / "arrays.npz"
    with np.load(path) as arrays:
        state = dict(arrays)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(cb.InputError, match="damaged"):
        cb.load_model(saved)
    np.savez(path, **state | {"weights": state["weights"].astype(object)})
    with pytest.raises(cb.InputError, match="allow_pickle"):
        cb.load_model(saved)
