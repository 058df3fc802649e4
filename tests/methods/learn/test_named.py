"""Any scikit-learn classifier, by its dotted name or as an object."""

import numpy as np
import pytest
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, LinearSVC
from studies import simulated_runs

import chronobold as cb
from chronobold.core.estimators import lss_operator
from chronobold.io.models import can_be_saved
from chronobold.stages.config import full_settings
from chronobold.workflow.loading import check_config

BAYES = "sklearn.naive_bayes.GaussianNB"


@pytest.fixture(scope="module")
def study():
    return simulated_runs(classes=["a", "b", "c"], n_runs=3, signal=6, shape=(5, 5, 5))[:2]


@pytest.mark.parametrize("given", [BAYES, GaussianNB()], ids=["name", "object"])
def test_the_classifier_gets_the_voxels_themselves(study, given):
    runs, labels = study
    decoder = cb.LSS(classifier=given, classifier_options={"var_smoothing": 0.1})
    betas = [lss_operator(run) @ run.data for run in runs]
    plain = GaussianNB(var_smoothing=0.1).fit(np.vstack(betas[1:]), np.concatenate(labels[1:]))
    found = decoder.fit(runs[1:], labels[1:]).predict_proba(runs[0])
    assert found == pytest.approx(plain.predict_proba(betas[0]), abs=1e-3)
    assert not hasattr(given, "classes_") and not can_be_saved(decoder)


@pytest.mark.parametrize("decoder", [cb.Average, cb.SingleScan, cb.Scanwise])
@pytest.mark.parametrize(
    "given",
    [make_pipeline(StandardScaler(), LinearSVC(C=0.01)), SVC(decision_function_shape="ovo")],
)
def test_margins_decode_and_are_no_probabilities(study, decoder, given):
    runs, labels = study
    own = {"shift_s": 5.0} if decoder is cb.Scanwise else {}
    fitted = decoder(classifier=given, **own).fit(runs[1:], labels[1:])
    assert (fitted.predict(runs[0]) == labels[0]).mean() > 0.5  # chance is a third
    assert not fitted.has_probabilities


def test_a_classifier_that_favours_the_common_class_is_evened_out():
    runs, labels, _ = simulated_runs(classes=["a", "b"], class_weights=[4, 1], signal=3)
    decoder = cb.LSS(classifier="sklearn.svm.SVC").fit(runs[1:], labels[1:])
    betas = [lss_operator(run) @ run.data for run in runs]
    plain = SVC().fit(np.vstack(betas[1:]), np.concatenate(labels[1:])).predict(betas[0])
    is_rare = labels[0] == "b"
    assert (decoder.predict(runs[0])[is_rare] == "b").mean() > (plain[is_rare] == "b").mean() + 0.2


def config(**method):
    return check_config({"methods": {"mine": {"type": "lss"} | method}})


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"classifier": "builtins.dict"}, "no scikit-learn classifier"),
        ({"classifier": "sklearn.svm.SVR"}, "no scikit-learn classifier"),
        ({"classifier": "sklearn.svm.Nothing"}, "was not found"),
        ({"classifier": "logistc"}, "Did you mean 'logistic'"),
        ({"classifier": ["lda"]}, "must be a name"),
        ({"classifier": BAYES, "classifier_options": {"smoothing": 1}}, "do not fit"),
        ({"classifier": BAYES, "classifier_options": {"var_smoothing": "-1"}}, "var_smoothing"),
        ({"classifier": BAYES, "cost": 3}, "use classifier_options"),
        ({"classifier_options": {"C": 1}}, "dotted name"),
    ],
)
def test_only_a_classifier_with_its_own_options_is_accepted(method, message):
    with pytest.raises(cb.InputError, match=message):
        config(**method)


@pytest.mark.parametrize("given", [SVR(), GaussianNB, None])
def test_an_object_must_be_a_classifier(given):
    with pytest.raises(ValueError, match="instance of a scikit-learn"):
        cb.LSS(classifier=given)


def test_the_settings_in_force_name_the_same_classifier():
    first = config(classifier=BAYES, classifier_options={"var_smoothing": "1.0e-6"})
    again = check_config(full_settings(first)).methods["mine"].params
    assert cb.LSS(**again).named().var_smoothing == 1e-6
