"""A learnt delay, centring within runs, and the number of voxels chosen inside the fold."""

from dataclasses import replace

import numpy as np
import pytest

from chronobold import load_model, save_model
from chronobold.core.folds import inner_folds
from chronobold.core.hrf import event_regressors
from chronobold.core.runs import Run
from chronobold.methods.features.selection import EstimateCache, FeatureOptions, select
from chronobold.methods.lss import LSS
from chronobold.methods.registry import decoder_class

KINDS = ["lss", "lsa", "average", "spatiotemporal", "time_domain", "mckr"]


def study(late_s=0.0, size=1.5, n_informative=30, n_voxels=30, offset=0.0):
    """The responses come `late_s` after the canonical time, and each run adds its own to all."""
    rng, runs, labels = np.random.default_rng(0), [], []
    patterns = size * rng.normal(size=(2, n_voxels)) * (np.arange(n_voxels) < n_informative)
    for _ in range(6):
        onsets, own = 10 + 6 * np.arange(40) + rng.uniform(0, 3, 40), rng.permutation(40) % 2
        responses = event_regressors(2.0 * np.arange(140), onsets + late_s, 0 * onsets)
        series = responses @ (patterns[own] + offset * rng.normal(size=n_voxels))
        runs.append(Run.from_arrays(series + rng.normal(size=series.shape), 2.0, onsets))
        labels.append(own)
    return runs, labels


def score(decoder, runs, labels):
    decoder.fit(runs[:3], labels[:3])
    return np.mean([decoder.predict(runs[index]) == labels[index] for index in (3, 4, 5)])


@pytest.mark.parametrize("kind", KINDS)
def test_a_learnt_delay_finds_a_wrong_clock_and_is_saved(kind, tmp_path):
    runs, labels = study(late_s=-5)
    decoder = decoder_class(kind)(delay_s="learnt")
    assert score(decoder, runs, labels) > score(decoder_class(kind)(), runs, labels) + 0.05
    assert decoder.tables()["delay"] == [{"delay_s": pytest.approx(1, abs=0.5)}]
    if kind != "mckr":
        save_model(decoder, tmp_path)
        loaded = load_model(tmp_path).decision_function(runs[5])
        np.testing.assert_allclose(loaded, decoder.decision_function(runs[5]), atol=1e-3)


@pytest.mark.parametrize("options", [{"delay_s": "late"}, {"delay_s": 20}])
def test_an_impossible_delay_is_refused(options):
    with pytest.raises(ValueError, match="delay_s"):
        LSS(**options)


def test_centring_removes_an_offset_between_runs_whichever_labels_are_withheld():
    runs, labels = study(offset=8)
    decoder = LSS(centre=True)
    assert score(decoder, runs, labels) > score(LSS(), runs, labels) + 0.05
    some = labels[5] == 0
    np.testing.assert_allclose(
        decoder.decision_function(runs[5].restrict(some)),
        decoder.decision_function(runs[5])[some],
        atol=1e-4,
    )


def test_folds_inside_a_run_are_not_centred():
    (run, *_), (own, *_) = study()
    fold = inner_folds([run])[2]
    training, (tested,) = fold.training([run], [own]), fold.testing([run]).values()
    centred, plain = (LSS(centre=c).fit(*training).decision_function(tested) for c in (True, False))
    np.testing.assert_array_equal(centred, plain)


def test_the_number_of_voxels_follows_how_widely_the_information_is_spread():
    def count(**options):
        runs, labels = study(n_voxels=1000, **options)
        return select(FeatureOptions(n_voxels="auto"), runs, labels, EstimateCache()).chosen.sum()

    assert count(n_informative=20, size=2) <= 100
    assert count(n_informative=1000, size=0.4) >= 300
    with pytest.raises(ValueError, match="anova"):
        replace(FeatureOptions(n_voxels="auto"), method="forest")
