"""Pairs, similarity, encoding, RSA's extensions and behaviour, against other libraries."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

import chronobold as cb
from benchmarks import _stimulus_studies as studies
from benchmarks import questions as benchmark
from chronobold.core.errors import DataWarning
from chronobold.core.target import CLASSES, Angle, Number
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.engine import CrossValidation, scores
from chronobold.evaluation.inference import claim
from chronobold.evaluation.over_time import TimecourseOptions, over_time
from chronobold.evaluation.questions.encoding import ridge_predictions
from chronobold.evaluation.relations import Relation, class_evidence, value_evidence
from chronobold.evaluation.searchlight import scorers
from chronobold.evaluation.searchlight.correlations import SharedSimilarity
from chronobold.evaluation.searchlight.maps import search
from chronobold.evaluation.searchlight.sweep import Spheres
from chronobold.evaluation.similarity import regress
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS

QUESTIONS = studies.QUESTIONS
PATTERN = replace(studies.LSS, name="pattern", decoder=METHODS["pattern"])


@pytest.fixture(scope="module")
def given():
    """A subject as betas, with each trial's label and run."""
    subject = studies.subject(0, signal=1)
    betas = np.vstack([cb.LSS().transform(run) for run in subject.study.runs])
    labels, runs = np.concatenate(subject.study.labels), subject.study.trials.run
    return studies.of_betas(subject, betas), betas.astype(float), labels, runs


@pytest.mark.parametrize("n_chosen", [27, 6])
def test_each_pair_is_scikit_learns_on_its_trials_alone(given, n_chosen):
    subject, betas, labels, runs = given
    params = {"classifier": "sklearn.discriminant_analysis.LinearDiscriminantAnalysis"}
    method = replace(PATTERN, params=params, features=FeatureOptions(n_voxels=n_chosen))
    expected, peer = [], make_pipeline(SelectKBest(k=n_chosen), LinearDiscriminantAnalysis())
    for pair in itertools.combinations("abcd", 2):
        own = np.isin(labels, pair)
        named = cross_val_predict(
            peer, betas[own], labels[own], groups=runs[own], cv=LeaveOneGroupOut()
        )
        expected.append(balanced_accuracy_score(labels[own], named))
    assert subject.score(QUESTIONS["pairwise"], method).accuracies == pytest.approx(expected)
    assert np.ptp(expected) > 0.1


def test_each_trials_similarity_is_that_of_a_plain_loop(given):
    subject, betas, labels, runs = given
    sides = np.c_[runs < 3, runs > 1]
    subject = replace(subject, table=replace(subject.table, chosen=sides))
    found, items = subject.score(QUESTIONS["similarity"], PATTERN), subject.table.labels[:, 0]
    z = np.arctanh(np.corrcoef(betas) * (1 - np.eye(len(betas))))
    for place, trial in enumerate(np.flatnonzero(runs > 1)):
        others = (runs < 3) & (runs != runs[trial])
        is_same, is_alike = items == items[trial], labels == labels[trial]
        assert found.match[place] == pytest.approx(z[trial, others & is_same].mean(), 1e-4)
        assert found.mismatch[place] == pytest.approx(
            z[trial, others & is_alike & ~is_same].mean(), 1e-4
        )
    assert found.value == pytest.approx(np.mean(found.match - found.mismatch))


def test_items_are_relabelled_only_within_their_run_and_category(given):
    subject, question = given[0], QUESTIONS["similarity"]
    study = subject.study_for(question)
    (relabelling,) = question.relabellings(study, Relabeller())
    for true, drawn in zip(study.labels, relabelling.draw(1), strict=True):
        assert (true != drawn).any() and (np.sort(true) == np.sort(drawn)).all()
        assert (true["within"] == drawn["within"]).all()


@pytest.mark.parametrize("n_features", [3, 200])
def test_the_ridge_is_himalayas(n_features):
    from himalaya.kernel_ridge import KernelRidgeCV

    rng, groups = np.random.default_rng(0), np.arange(60) // 20
    design, tested = rng.normal(size=(60, n_features)), rng.normal(size=(9, n_features))
    responses = (
        design[:, :3] @ rng.normal(size=(3, 30)) + rng.normal(size=(60, 30)) * np.arange(30) / 5
    )
    alphas = (design**2).sum() / min(design.shape) * np.logspace(-3, 3, 13)
    peer = KernelRidgeCV(alphas, cv=list(LeaveOneGroupOut().split(design, groups=groups)))
    expected = peer.fit(design, responses).predict(tested)
    assert len(np.unique(peer.best_alphas_)) > 3
    assert ridge_predictions(design, responses, groups, tested) == pytest.approx(expected, abs=1e-5)


def test_encoding_scores_the_held_out_runs_as_himalaya_does(given):
    from himalaya.ridge import RidgeCV
    from himalaya.scoring import correlation_score

    subject, betas, _, runs = given
    both = (subject.table.features, betas)
    x, y = (each - pd.DataFrame(each).groupby(runs).transform("mean").to_numpy() for each in both)
    predicted, r = np.empty_like(y), []
    for train, test in LeaveOneGroupOut().split(x, groups=runs):
        inner = list(LeaveOneGroupOut().split(train, groups=runs[train]))
        scaled = x / x[train].std(axis=0)
        peer = RidgeCV(len(train) * np.logspace(-3, 3, 13), cv=inner).fit(scaled[train], y[train])
        predicted[test] = peer.predict(scaled[test])
        r.append(correlation_score(y[test], predicted[test]))
    found = subject.score(QUESTIONS["encoding"], PATTERN)
    assert found.r == pytest.approx(np.mean(r, axis=0), abs=1e-4)
    assert found.r2 == pytest.approx(1 - ((y - predicted) ** 2).sum(0) / (y**2).sum(0), abs=1e-4)


def test_trials_without_features_are_left_out_of_encoding(given):
    subject, betas, _, _ = given
    features, spoilt = subject.table.features.copy(), betas.copy()
    features[::5, 1], spoilt[::5] = np.nan, 99
    subject = replace(subject, table=replace(subject.table, features=features))
    found = [studies.of_betas(subject, each) for each in (betas, spoilt)]
    first, second = (each.score(QUESTIONS["encoding"], PATTERN).value for each in found)
    assert first == pytest.approx(second) and first > 0.05


def test_the_models_betas_are_rsatoolboxs_weights():
    import rsatoolbox

    rng = np.random.default_rng(0)
    models = rng.random((3, 28)) + rng.random(28)
    measured = [1, 0.2, -0.5] @ models + 0.2 * rng.normal(size=28)
    peer = rsatoolbox.model.ModelWeighted("all", rsatoolbox.rdm.RDMs(models))
    weights = rsatoolbox.model.fitter.fit_regress(peer, rsatoolbox.rdm.RDMs(measured[None]), "corr")
    raw = regress(measured, models) / models.std(axis=1)
    assert raw / np.linalg.norm(raw) == pytest.approx(weights)
    assert np.isnan(regress(measured, np.array([models[0], 2 * models[0]]))).all()


def sparse_runs(rng, patterns, n_runs=12):
    """Each run shows a quarter of the stimuli, and each stimulus is in a quarter of the runs."""
    count = len(patterns)
    shown = np.concatenate([rng.permutation(count) for _ in range(n_runs // 4)]).reshape(n_runs, -1)
    return [patterns[own] + rng.normal(size=patterns[own].shape) + 5 for own in shown], shown


def test_stimuli_that_never_share_a_run_have_rsatoolboxs_distance():
    import rsatoolbox

    rng = np.random.default_rng(0)
    betas, shown = sparse_runs(rng, rng.normal(size=(120, 3)) @ rng.normal(size=(3, 40)))
    found = cb.crossnobis(list(map(cb.Run.from_betas, betas)), shown, shrinkage=1)
    centred = np.vstack([own - own.mean(axis=0) for own in betas])
    order = np.argsort(shown.ravel(), kind="stable")
    about = {"stimulus": shown.ravel()[order], "run": np.repeat(np.arange(12), 30)[order]}
    data = rsatoolbox.data.Dataset(centred[order], obs_descriptors=about)
    peer = rsatoolbox.rdm.calc_rdm_unbalanced(data, "crossnobis", "stimulus", cv_descriptor="run")
    assert np.isfinite(found.pairs).all() and (found.n_runs == 3).all()
    assert np.corrcoef(found.pairs, peer.dissimilarities[0])[0, 1] > 0.98  # ours weighs the voxels


def test_the_distances_of_sparse_stimuli_are_zero_in_noise():
    rng, means = np.random.default_rng(0), []
    for _ in range(40):
        betas, shown = sparse_runs(rng, np.zeros((48, 10)))
        means.append(cb.crossnobis(list(map(cb.Run.from_betas, betas)), shown).pairs.mean())
    assert abs(np.mean(means)) < 3 * np.std(means) / 40**0.5


def fast_scoring(name, study):
    question = QUESTIONS[name]
    if name == "pairwise":
        return scorers.Linear("lss", scorers.fold_delays(study, 6.0), by_pairs=True)
    if name == "similarity":
        return SharedSimilarity(studies.LSS)
    fast = scorers.VoxelMeans if name == "encoding" else scorers.SharedModelFit
    return fast(question, studies.method_for(question))


@pytest.mark.parametrize("name", ["similarity", "encoding", "rsa_beta"])
@pytest.mark.parametrize("kind", ["lss", "spatiotemporal"])
def test_a_fast_map_is_the_engines_in_each_sphere(name, kind):
    subject, question = studies.subject(1, signal=1), QUESTIONS[name]
    study, method = subject.study_for(question), replace(studies.LSS, decoder=METHODS[kind])
    how = Spheres(3.0, np.arange(27) % 9 == 4), question.relabellings(study, Relabeller()), 2
    fast = search(study, replace(fast_scoring(name, study), method=method), *how)
    plain = search(study, scorers.EachSphere(question, method), *how)
    assert fast.scores == pytest.approx(plain.scores, abs=1e-4) and plain.scores.any()
    assert fast.maxima == pytest.approx(plain.maxima, abs=1e-4)


def test_with_two_classes_the_map_of_pairs_is_that_of_decoding():
    study = studies.subject(1, signal=1).study
    study = study.among(np.isin(np.concatenate(study.labels), ["a", "c"]))
    by_pairs = fast_scoring("pairwise", study)
    maps = [
        search(study, each, Spheres(3.0)) for each in (by_pairs, replace(by_pairs, by_pairs=False))
    ]
    assert maps[0].scores == pytest.approx(maps[1].scores, abs=1e-6) and maps[0].scores.max() > 0.1


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_question_finds_its_effect_at_the_planted_place_and_time(name):
    subject, question = studies.subject(2, signal=3, side=7), QUESTIONS[name]
    study = subject.study_for(question)
    found = search(study, fast_scoring(name, study), Spheres(4.5)).scores
    is_far = (study.space.coordinates(None) > 10).any(axis=1)
    assert found[subject.is_planted].mean() > max(
        0.05, found[is_far].mean() + 2 * found[is_far].std() * (name[:3] != "rsa")
    )
    assert abs(found[is_far].mean()) < found[subject.is_planted].mean() / 4
    study = studies.subject(2, signal=3).study_for(question)
    options = TimecourseOptions(range_s=(-5, 15), step_s=10)
    validation = CrossValidation(study, options.scan_method(CLASSES, studies.LSS.features))
    course = scores(over_time(question, options), [validation], [study.labels])[0][0][""]
    assert course.value.argmax() == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", QUESTIONS)
def test_a_question_keeps_its_level_on_drifting_noise(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        _, mean, _, _, claimed, flagged = benchmark.level(name, False, 40, 8)
    value, error = map(float, mean.split("±"))
    assert abs(value) < 3 * error and claimed <= 2 / 8 and flagged <= 2 / 40


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_fixed_order_supports_no_claim(name, recwarn):
    confounding = studies.subject(0, is_fixed=True).confounding(QUESTIONS[name])
    assert "order" in confounding.found and not claim([confounding]).is_supported


def test_matches_that_lie_in_other_runs_than_the_mismatches_are_flagged(given):
    subject, _, _, runs = given
    labels = subject.table.labels.astype("U9")
    labels[:, 0] = np.char.add(labels[:, 0], np.where(runs % 2, "odd", "even"))
    listed = replace(subject, table=replace(subject.table, labels=labels))
    with pytest.warns(DataWarning, match="other runs than most"):
        assert listed.confounding(QUESTIONS["similarity"]).found == ("run",)
    labels[:, 1] = runs % 2
    assert listed.confounding(QUESTIONS["similarity"]).found == ()


def test_a_partial_correlation_is_pingouins():
    import pingouin

    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(20, 4)).cumsum(axis=1), columns=list("xyab")
    )
    frame.loc[3, "a"] = np.nan
    found = Relation.of(frame["x"].to_numpy(), frame["y"].to_numpy(), frame[["a", "b"]].to_numpy())
    n, r, interval, p = pingouin.partial_corr(frame, "x", "y", ["a", "b"]).iloc[0]
    assert (found.known.sum(), found.r, found.p_of_independent_cases()) == pytest.approx((n, r, p))
    assert found.interval() == pytest.approx(tuple(interval), abs=0.006)


def test_shifts_keep_their_level_where_brain_and_behaviour_both_change_slowly():
    by_shifts, as_if_independent = benchmark.behaviour_level(300)
    assert by_shifts < 0.09 < as_if_independent


def test_a_trials_evidence_by_hand():
    given = np.array([[3.0, 1, 0], [0, 2, np.nan]])
    assert class_evidence(given, np.array([0, 0])).tolist() == [2.5, -2]
    true, predicted, runs = np.array([0.0, 90, 30]), np.array([30.0, 60, 30]), np.zeros(3)
    assert value_evidence(Number(), true, predicted, runs).tolist() == [10, 20, 10]
    assert value_evidence(Angle(180), true, predicted, runs) == pytest.approx([0.5, 0.5, 1])
