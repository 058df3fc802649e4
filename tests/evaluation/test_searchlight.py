"""The searchlight against a plain loop with scikit-learn, and against planted regions."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.metrics import balanced_accuracy_score
from sklearn.neighbors import NearestCentroid

import chronobold as cb
from benchmarks._engine import decoding
from benchmarks._searchlight_studies import box, hairpin, score_map, simulated
from chronobold.core.design import window_lags
from chronobold.core.estimators import lsa_operator, lss_operator, sampling_operator, trial_design
from chronobold.core.folds import Fold
from chronobold.core.target import CLASSES, Angle, Number
from chronobold.evaluation.api import study_of
from chronobold.evaluation.clusters import edges_of
from chronobold.evaluation.crossed_null import relabellings
from chronobold.evaluation.flips import Tester as MapTester
from chronobold.evaluation.questions.rsa import ModelFit
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.schemes import CvOptions, Trial, assign_roles
from chronobold.evaluation.searchlight import sweep
from chronobold.evaluation.searchlight.linear import probes
from chronobold.evaluation.searchlight.maps import search
from chronobold.evaluation.searchlight.scorers import SharedModelFit
from chronobold.evaluation.searchlight.sweep import Progress, Spheres
from chronobold.stages.tasks import NO_METHOD

VALUES = {
    "equal": (CLASSES, "abc" * 8),
    "unequal": (CLASSES, "aaab" * 6),
    "number": (Number(), 1000 + np.linspace(-1, 1, 24)),
    "angle": (Angle(180.0), np.linspace(0, 100, 24)),
}


def small_study(kind="equal", scheme="run", shape=(3, 3, 2)):
    """On anisotropic voxels, of which the mask lacks one."""
    space = box(shape, (3.0, 3.0, 5.0))
    space = space.select(np.arange(np.prod(shape)) != 4)
    (target, values), region = VALUES[kind], np.arange(space.inside.sum()) < 8
    runs, labels = simulated(space, region, np.random.default_rng(0), values, 3, 5.0, 0.7, target)
    study = study_of(runs, labels, np.arange(3), target)
    if scheme == "run":
        return study
    trials = [Trial(i, onset, 1.0) for i, run in enumerate(runs) for onset in run.trials.onsets]
    roles = np.array(assign_roles("", study.keys, trials, CvOptions(scheme="block", n_blocks=3)))
    sides = ([np.split(own == role, 3) for role in ("train", "test")] for own in roles)
    return replace(study, folds=[Fold(k, *each, 16.0) for k, each in enumerate(sides)])


def estimated(run, method):
    """Each trial's estimate, and how much of the common response it holds."""
    if method == "joint":
        design, count = trial_design(run)[0], len(run.trials)
        ridge = Ridge((design[:, :count] ** 2).sum(axis=0).mean(), fit_intercept=False)
        gains = ridge.fit(design, design).coef_.T[:count]
        values = ridge.fit(design, run.data.astype(float)).coef_.T[:count]
        return values / gains.diagonal().mean(), gains.sum(axis=1) / gains.diagonal().mean()
    operators = {"lss": lss_operator, "lsa": lsa_operator}
    operators["average"] = lambda own: sampling_operator(own, window_lags([own])).mean(axis=0)
    return operators[method](run) @ run.data, np.ones(len(run.trials))


def training(runs, method):
    """The rows, and the design (rows, trials) that explains them."""
    from scipy.linalg import block_diag

    if method != "joint":
        rows = np.vstack([estimated(run, method)[0] for run in runs])
        return rows, np.eye(len(rows))
    parts = []
    for run in runs:
        own, context = np.hsplit(trial_design(run)[0], [len(run.trials)])
        both, other = np.hstack([run.data, own]), context.sum(axis=1, keepdims=True)
        parts.append(np.hsplit(both - other @ np.linalg.pinv(other) @ both, [run.n_features]))
    return np.vstack([rows for rows, _ in parts]), block_diag(*(own for _, own in parts))


def looped(study, method, radius_mm):
    """One sphere and one fold at a time, each from its own side of the runs."""
    target, places = study.target, study.space.coordinates()
    spheres = np.linalg.norm(places[:, None] - places, axis=2) <= radius_mm
    predicted, order, baselines = [[] for _ in spheres], [], []
    pooled = np.concatenate(study.labels)
    for fold in study.folds:
        runs, labels = fold.training(study.runs, study.labels)
        rows, design = training(runs, method)
        common, known = design.sum(axis=1, keepdims=True), np.concatenate(labels)
        shared = np.linalg.pinv(common) @ rows
        rows, design = rows - common @ shared, design - common @ np.linalg.pinv(common) @ design
        tests = (estimated(run, method) for run in fold.testing(study.runs).values())
        tested = np.vstack([values - gains[:, None] * shared for values, gains in tests])
        order.append(np.flatnonzero(np.concatenate(fold.test)))
        baselines += [target.baseline(known)] * len(order[-1])
        signs = probes(len(pooled))[np.concatenate(fold.train)]
        for found, inside in zip(predicted, spheres, strict=True):
            own = rows[:, inside]
            ridge = Ridge((own**2).sum() / len(known), fit_intercept=False)
            if target.is_continuous:
                ridge.fit(own, design @ np.vstack(target.centred(labels)))
                scores = ridge.predict(tested[:, inside]).reshape(len(tested), -1)
                scores += target.centre(known)
                found.append(target.predict(scores, None))
                continue
            scatter = own.T @ own + ridge.alpha * np.eye(inside.sum())
            whiten = np.linalg.cholesky(np.linalg.inv(scatter))
            samples = design.T @ own @ whiten * (len(known) - 1) / (design**2).sum()
            nearest, counts = NearestCentroid().fit(samples, known), np.unique_counts(known).counts
            squares = ((tested[:, None, inside] @ whiten - nearest.centroids_) ** 2).sum(axis=2)
            noise = ((signs.T @ samples) ** 2).sum(axis=1).mean() / (len(known) - 1)
            found.append(nearest.classes_[(squares - noise / counts).argmin(axis=1)])
    order = np.concatenate(order)
    true, guesses = pooled[order], map(np.concatenate, predicted)
    if target.is_continuous:
        places = order // 24, np.array(baselines)
        return [target.score(true, g, *places) - target.chance(true, g) for g in guesses]
    return [balanced_accuracy_score(true, each) - 1 / len(set(true)) for each in guesses]


@pytest.mark.parametrize("scheme", ["run", "block"])
@pytest.mark.parametrize(
    ("method", "kind"),
    [*(("joint", kind) for kind in VALUES), ("lss", "equal"), ("lss", "unequal"), ("lss", "angle"),
     ("lsa", "number"), ("average", "equal")],
)  # fmt: skip
def test_the_map_is_that_of_a_plain_loop_with_scikit_learn(method, kind, scheme):
    study = small_study(kind, scheme)
    swept = search(study, decoding(method), Spheres(5.5))
    assert len(set(swept.sizes)) > 2
    assert swept.scores.max() > 0.05
    np.testing.assert_allclose(swept.scores, looped(study, method, 5.5), atol=1e-4)


@pytest.mark.parametrize("kind", VALUES)
def test_relabellings_in_one_pass_score_as_their_own_maps_do(kind, monkeypatch):
    monkeypatch.setattr("chronobold.evaluation.searchlight.scorers._MOST_COLUMNS", 20)
    study = small_study(kind, "block")
    way = Relabelling.for_design(study.runs, study.labels, target=study.target)
    swept = search(study, decoding("joint"), Spheres(5.5), [way], 12)
    for number in (0, 1, 12):
        alone = search(replace(study, labels=way.draw(number)), decoding("joint"), Spheres(5.5))
        best = swept.maxima[number - 1] if number else swept.scores.max()
        assert best == pytest.approx(alone.scores.max(), abs=1e-4)


def test_both_ways_of_cross_decoding_take_turns_and_relabel_only_what_trains():
    study = small_study()
    sides = [["train"] * 24, ["train"] * 24, ["test"] * 24]
    columns = [[{"cv_side": side} for side in run] for run in sides]
    first = [np.array(run) == "train" for run in sides]
    folds = [Fold(0, first, [~m for m in first]), Fold(1, [~m for m in first], first)]
    ways = relabellings(study.runs, study.labels, columns, both_ways=True)
    swept = search(replace(study, folds=folds), decoding("lss"), Spheres(5.5), ways, 2)
    for turn, (way, fold) in enumerate(zip(ways, folds, strict=True)):
        alone = replace(study, labels=way.draw(turn + 1), folds=[fold])
        assert swept.maxima[turn] == pytest.approx(max(looped(alone, "lss", 5.5)))


def test_threads_parts_and_slabs_change_nothing(monkeypatch):
    study = small_study("number", shape=(8, 7, 4))
    whole = search(study, decoding("joint"), Spheres(6.0))
    monkeypatch.setattr(sweep, "_MOST_TILES", 1)
    monkeypatch.setattr(sweep, "_TILE_VALUES", 2**12)
    parts = [
        search(study, decoding("joint"), Spheres(6.0, part=(k, 5)), n_jobs=2) for k in range(5)
    ]
    np.testing.assert_allclose(sum(each.scores for each in parts), whole.scores, atol=1e-5)
    np.testing.assert_array_equal(sum(each.sizes for each in parts), whole.sizes)


def test_a_decoder_scores_in_a_sphere_what_it_scores_in_that_roi():
    study, decoder = small_study(), cb.LSS(classifier="lda")
    centres = np.arange(17) == 3
    found = cb.searchlight(study.runs, study.labels, radius_mm=4, method=decoder, centres=centres)
    inside = np.linalg.norm(study.space.coordinates() - study.space.coordinates()[3], axis=1) <= 4
    roi = cb.cross_validate(
        decoder, [r.with_series(r.data[:, inside]) for r in study.runs], study.labels
    )
    np.testing.assert_allclose(found.score, centres * (roi.score - roi.chance))
    assert found.sizes[3] == inside.sum() > 1


def test_an_rsa_sphere_fits_the_model_as_the_distances_of_its_voxels_do():
    space, model = box((3, 3, 2)), np.array([1.0, 2, 2, 3, 5, 4])
    runs, labels = simulated(space, np.arange(18) < 9, np.random.default_rng(0))
    scoring = SharedModelFit(ModelFit(list("abcd"), {"": model}, "pearson"), NO_METHOD)
    swept = search(study_of(runs, labels, np.arange(4)), scoring, Spheres(4.0))
    for centre, place in enumerate(space.coordinates()):
        inside = np.linalg.norm(space.coordinates() - place, axis=1) <= 4
        rdm = cb.crossnobis([run.with_series(run.data[:, inside]) for run in runs], labels)
        assert swept.scores[centre] == pytest.approx(np.corrcoef(rdm.pairs, model)[0, 1], abs=1e-4)


def test_a_test_of_fewer_classes_than_were_trained_has_the_chance_of_all():
    study = small_study()
    last = [np.full(24, index == 2) for index in range(3)]
    fold = Fold(0, [~mask for mask in last], [m & (study.labels[2] != "c") for m in last])
    flat = [run.with_series(0 * run.data, run.space) for run in study.runs]
    sides = [[{"cv_side": "test" if mask[0] else "train"}] * 24 for mask in last]
    swept = search(
        replace(study, runs=flat, folds=[fold], columns=sides), decoding("lss"), Spheres(4.0)
    )
    np.testing.assert_allclose(swept.scores, 1 / 2 - 1 / 3)  # it always says "a"


def test_flat_voxels_score_chance():
    study = small_study()
    flat = [run.with_series(0 * run.data, run.space) for run in study.runs]
    found = cb.searchlight(flat, study.labels, permutations=19)
    np.testing.assert_allclose(found.score, 0, atol=1e-9)
    assert found.p_value.min() == 1


def test_a_subjects_corrected_map_finds_the_region_and_nothing_far_from_it():
    space = box((12, 3, 3))
    x = space.coordinates()[:, 0]
    study = simulated(space, x < 7, np.random.default_rng(0))
    found = cb.searchlight(*study, radius_mm=4, permutations=99)
    assert (found.p_value[x < 7] <= 0.05).mean() > 0.9
    assert found.p_value[x > 10].min() > 0.05


@pytest.mark.parametrize("kind", ["volume", "surface"])
def test_the_group_map_finds_a_planted_region_and_nothing_far_from_it(kind):
    space, meshes = (box((14, 4, 4)), None) if kind == "volume" else hairpin(24, 5)
    x, _, z = space.coordinates(meshes).T
    on_bank = (z == 0) | (kind == "volume")  # the other bank is 2 mm away, but far along the mesh
    region, is_far = (x < 7) & on_bank, (x > 13) | ~on_bank
    subjects = (simulated(space, region, np.random.default_rng(seed)) for seed in range(10))
    maps = np.array([score_map(*each, meshes=meshes) for each in subjects])
    for correction in ("tfce", "cluster_mass", "max"):
        p = MapTester(edges_of(space, meshes), correction).against_zero(maps).p
        assert (p[region] <= 0.05).mean() > 0.9
        assert p[is_far].min() > 0.05


def test_with_trials_three_seconds_apart_joint_leads_lss():
    space, region = box((4, 4, 4)), np.ones(64, bool)
    rngs = map(np.random.default_rng, range(6))
    studies = [simulated(space, region, rng, "abcd" * 15, 6, 3.0, 0.3) for rng in rngs]
    joint, lss = (
        [score_map(*each, name, 6.0).mean() for each in studies] for name in ("joint", "lss")
    )
    assert np.mean(joint) > np.mean(lss) > 0.1


@pytest.mark.parametrize(
    ("given", "words"),
    [({"method": "svm"}, "method must be"), ({"radius_mm": 0}, "above 0"),
     ({"centres": np.arange(17)}, "a boolean for each"), ({"leave_out": 3}, "leave a run"),
     ({"target": "number"}, "finite numbers")],
)  # fmt: skip
def test_wrong_arguments_are_refused(given, words):
    study = small_study()
    with pytest.raises(ValueError, match=words):
        cb.searchlight(study.runs, study.labels, **given)


def test_progress_is_shown_only_once_the_work_takes_a_while(monkeypatch, capsys):
    monkeypatch.setattr(sweep, "time", type("Clock", (), {"monotonic": iter([0, 1, 20]).__next__}))
    say = Progress("the search")
    say(0.1)
    say(0.25)
    assert capsys.readouterr().err == "Progress: 25% of the search, about 60 s left\n"


def test_a_learnt_delay_follows_onsets_that_are_three_seconds_early():
    space, region = box((4, 3, 3)), np.arange(36) < 18
    runs, labels = simulated(space, region, np.random.default_rng(0), n_runs=6, signal=0.4)
    early = [
        cb.Run.from_arrays(run.data, 2.0, run.trials.onsets - 3, 1.0, space=space) for run in runs
    ]
    right, fixed, learnt = (
        cb.searchlight(own, labels, radius_mm=4, delay_s=delay_s).score[:9].mean()
        for own, delay_s in ((runs, 6.0), (early, 6.0), (early, "learnt"))
    )
    assert fixed < right - 0.1 and learnt > right - 0.05
