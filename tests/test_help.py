"""`help()` on the public API: every parameter, an example that runs, and the paper."""

import doctest
import inspect
import pydoc
import re
import warnings
from dataclasses import dataclass

import pytest

import chronobold as cb
from chronobold.core.options import Positive, option
from chronobold.methods.manual import REFERENCES
from chronobold.methods.registry import METHODS, decoder_class

DECODERS = {each.__name__: each for each in map(decoder_class, METHODS)}
PUBLIC = {name: getattr(cb, name) for name in cb.__all__} | DECODERS
PUBLIC["Run.from_arrays"] = cb.Run.from_arrays
each_name = pytest.mark.parametrize("name", PUBLIC)


def parameters(thing):
    function = thing.__init__ if inspect.isclass(thing) else thing
    if inspect.ismethoddescriptor(function):  # an exception that keeps Python's constructor
        return []
    return [name for name in inspect.signature(function).parameters if name != "self"]


def entries(thing):
    """The type of each parameter that has both a type and a meaning."""
    return dict(re.findall(r"^(\w+) : (.+)\n    \S", inspect.getdoc(thing) or "", re.M))


@each_name
def test_every_parameter_is_explained_with_its_shape_and_unit(name):
    explained = entries(PUBLIC[name])
    assert [each for each in parameters(PUBLIC[name]) if each not in explained] == []
    text = inspect.getdoc(PUBLIC[name])
    for each, kind in explained.items():
        assert "array" not in kind or "shape (" in kind, each
        if each.endswith("_s"):
            assert "seconds" in re.search(rf"^{each} : .*(\n    .*)+", text, re.M)[0], each


@each_name
def test_every_public_method_explains_its_parameters(name):
    lacking = []
    for label, method in inspect.getmembers(PUBLIC[name], inspect.isroutine):
        if label[0] != "_" and getattr(method, "__module__", "").startswith("chronobold"):
            text = inspect.getdoc(method) or ""
            known = [*entries(method), *re.findall(r"`(\w+)`", text)]
            lacking += [f"{label}({each})" for each in parameters(method) if each not in known]
            lacking += [] if text else [label]
    assert lacking == []


@each_name
def test_the_example_runs_as_printed(name, tmp_path, monkeypatch):
    if name in DECODERS and (missing := DECODERS[name]().unavailable()):
        pytest.skip(missing)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    assert example.examples
    assert name not in DECODERS or f"cb.{name}()" in example.examples[-1].source
    with warnings.catch_warnings():
        assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


@pytest.mark.parametrize("name", DECODERS)
def test_a_decoder_names_its_paper_or_its_page_of_the_manual(name):
    shown = "".join(pydoc.plaintext.document(DECODERS[name]).replace("|", "").split())
    papers = ["".join(REFERENCES[key][1].split()) for key in DECODERS[name].references]
    assert all(paper in shown for paper in papers)
    assert papers or "docs/" in DECODERS[name].__doc__


def test_a_new_option_is_in_the_help_unasked():
    @dataclass(kw_only=True, eq=False)
    class Patient(cb.LSS):
        """Waits."""

        wait_s: Positive | None = option(2.0, "How long to wait.")

    shown = Patient.__doc__
    assert shown.startswith("Waits.\n")
    assert "wait_s : float or None, in seconds, default=2.0\n    How long to wait.\n" in shown
    assert "classifier : 'logistic' or 'svm' or " in shown
    assert "Mumford JA" in shown


def test_a_decoder_lists_what_a_user_calls_and_keeps_the_workflows_hooks():
    listed = {name for name in dir(cb.Decoder) if not name.startswith("_")}
    fitting = {"fit", "predict", "predict_proba", "predict_sd", "decision_function"}
    params = {"get_params", "set_params", "score", "random_state", "n_jobs", "target", "period"}
    assert listed == fitting | params | {"maps", "tables", "has_probabilities"}
    assert "is_heavy" not in dir(cb.CNN()) and cb.CNN().is_heavy
