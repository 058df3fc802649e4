"""The promises to users of each release, checked against that release as git has it.

What one documented keeps working, and its configs, results and saved models open whole. Predictions
are compared on data that the release stored, so that the simulator and the fits are free to change.
"""

import argparse
import io
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tarfile
from importlib import import_module
from inspect import signature

import forks
import numpy as np
import pytest
from workflows import REPOSITORY

import chronobold as cb
from chronobold.io.results import read_csv
from chronobold.workflow import cli
from chronobold.workflow.loading import check_config
from chronobold.workflow.reference import schema
from chronobold.workflow.yaml_text import parse_yaml

RELEASES = ("8af7b01", "e1ef58b")
SAVABLE = ["joint", "time_domain", "lss", "lsa", "average", "single_scan", "spatiotemporal"]
STUDY = {
    "bids_dir": "study",
    "runs": [1, 2, 3],
    "methods": {"lss": {}, "time_domain": {}},
    "features": {"method": "anova", "n_voxels": 50},
    "models": {"save": True},
}
pytestmark = pytest.mark.xdist_group("promises")

# The release runs this. It describes its own interface, and saves models with their scores.
PROBE = """
import argparse, inspect, json, sys
import numpy as np
import chronobold as cb
from chronobold import cli
try:
    from chronobold.methods.registry import decoder_class
except ImportError:
    from chronobold.decoders.registry import decoder_class

release, kinds = sys.argv[1], sys.argv[2:]
assert cb.__file__.startswith(release), cb.__file__

def arguments(thing):
    return [
        [p.name, p.kind.name, repr(p.default)] for p in inspect.signature(thing).parameters.values()
    ]

# Neither of these two has a documented constructor.
public = {name: getattr(cb, name) for name in cb.__all__ if name not in ("DataWarning", "Run")}
public["Run.from_arrays"] = cb.Run.from_arrays
for name in ("fit", "predict", "predict_proba", "decision_function", "maps", "get_params"):
    public[f"Decoder.{name}"] = getattr(cb.Decoder, name)
flags = {}
for name, module in cli._COMMANDS.items():
    module.add_arguments(parser := argparse.ArgumentParser())
    flags[name] = [[a.option_strings or [a.dest], a.nargs, a.default] for a in parser._actions]
signatures = {name: arguments(thing) for name, thing in public.items()}
with open("interface.json", "w") as stream:
    json.dump({"names": cb.__all__, "signatures": signatures, "flags": flags}, stream)

rng = np.random.default_rng(0)
onsets, times = 10 + 6.0 * np.arange(24), 2.0 * np.arange(85)
responses = np.exp(-((times[:, None] - onsets - 5) ** 2) / 8)
patterns = rng.normal(size=(3, 20))
codes = np.array([rng.permutation(np.arange(24) % 4 % 3) for _ in range(4)])  # unequal classes
series = 0.5 * responses @ patterns[codes] + rng.normal(size=(4, 85, 20))
runs = [cb.Run.from_arrays(each, 2.0, onsets, 1.0) for each in series]
stored = {"series": series[3], "onsets": onsets}
cases = [(kind, kind, {}) for kind in kinds]
cases += [(f"lss_{each}", "lss", {"classifier": each}) for each in ("svm", "lda")]
cases += [("lss_ovo", "lss", {"classifier": "svm", "multiclass": "ovo"})]
cases += [("time_domain_argmax", "time_domain", {"temporal": "argmax"})]
for name, kind, options in cases:
    decoder = decoder_class(kind)(**options).fit(runs[:3], np.array(list("abc"))[codes[:3]])
    cb.save_model(decoder, f"models/{name}")
    stored[f"{name}_scores"] = decoder.decision_function(runs[3])
    stored[f"{name}_predicted"] = decoder.predict(runs[3])
np.savez("stored.npz", **stored)
"""


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    command = ["git", "-C", REPOSITORY, "archive", request.param]
    done = subprocess.run(command, capture_output=True) if shutil.which("git") else None
    if done is None or done.returncode:
        reason = f"git cannot give release {request.param}; fetch the whole history"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def released_python(release, folder, *words):
    env = os.environ | {"PYTHONPATH": str(release / "src"), "OMP_NUM_THREADS": "1"}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-4000:]


@pytest.fixture(scope="module")
def probed(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("probed")
    released_python(release, folder, "-c", PROBE, release, *SAVABLE)
    return folder


@pytest.fixture(scope="module")
def interface(probed):
    return json.loads((probed / "interface.json").read_text())


@pytest.fixture(scope="module")
def old_study(release, tmp_path_factory):
    """A simulated study, the release's results on runs 1 to 3, and its predictions of run 4."""
    folder = tmp_path_factory.mktemp("old_study")
    (folder / "study.yaml").write_text(json.dumps(STUDY))
    size = ["n_subjects=1", "n_trials=16", "voxel_mm=16", "classes=[face,house]"]
    run = ["run", "study", "results", "--config", "study.yaml", "--cores", "1"]
    for words in (["simulate", "study", "--set", *size], run):
        released_python(release, folder, "-m", "chronobold", *words)
    model = next(folder.glob("results/sub-01/models/*method-lss_model"))
    shutil.copytree(model, folder / "model")
    predict = ["predict", "model", "study", "--runs", "4", "--output", "old.csv"]
    released_python(release, folder, "-m", "chronobold", *predict)
    return folder


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def pages(release):
    return [release / "README.md", release / "config/README.md", *release.glob("docs/*.md")]


def run_examples(page):
    names = {"__name__": "builtins"}
    examples = blocks(page, "python")
    assert examples
    for example in (each for each in examples if "job(snakemake)" not in each):
        exec(example, names)
    return names


def test_the_examples_of_the_api_and_of_a_new_method_run(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    api = run_examples(release / "docs/api.md")
    assert (api["again"] == api["predicted"]).all()
    assert api["result"].p_value == 0.01
    decoder = run_examples(release / "docs/architecture.md")["NearestMean"](temperature=2.0)
    assert cb.cross_validate(decoder, api["runs"], api["labels"]).balanced_accuracy > 0.7


def test_the_examples_of_the_simulator_run(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    func = tmp_path / "ds000117/sub-01/func"  # a made-up stand-in for that dataset
    func.mkdir(parents=True)
    (tmp_path / "ds000117/task-faces_bold.json").write_text('{"RepetitionTime": 2}')
    kinds = ["FAMOUS", "UNFAMILIAR", "SCRAMBLED"] * 2
    rows = "".join(f"{10 + 6 * index}\t1\t{kind}\n" for index, kind in enumerate(kinds))
    for run in "12":
        events = func / f"sub-01_task-faces_run-{run}_events.tsv"
        events.write_text("onset\tduration\tstim_type\n" + rows)
    names = run_examples(release / "docs/simulation.md")
    assert len(list(tmp_path.glob("simulated/derivatives/*/sub-01/func/*_bold.nii*"))) == 2
    assert names["run"].series.shape[1] == 200
    assert isinstance(
        names["run"].design, pkgutil.resolve_name("chronobold.simulate.design.Design")
    )


def test_scans_are_labelled_as_the_page_on_label_shift_says():
    from chronobold.label_shift.labelling import Timeline

    run = cb.Run.from_arrays(np.zeros((40, 1)), 2.0, [10.0, 40.0], 6.0)
    labels = Timeline(run).labels(np.array([0, 1]), 4.0)
    assert labels[[8, 23]].tolist() == [0, 1]  # the scans at 16 s and 46 s
    assert labels[5] not in (0, 1)  # the scan at the first onset


def test_every_documented_import_path_leads_somewhere(release):
    text = "".join(page.read_text() for page in pages(release))
    paths = set(re.findall(r"`(chronobold\.(?!yaml)[\w.]+)`", text))
    for module, names in re.findall(r"^from (chronobold[\w.]*) import (.*)", text, re.M):
        paths |= {f"{module}:{name}" for name in names.split(", ")}
    paths = {path for path in paths if ".mistakes:" not in path}  # the example of a new stage
    assert len(paths) >= 14
    assert all(pkgutil.resolve_name(path) for path in paths)
    script = re.search(r'^chronobold = "(.*)"', (release / "pyproject.toml").read_text(), re.M)[1]
    assert pkgutil.resolve_name(script) is cli.main  # installed commands still call this


def test_public_names_keep_their_arguments_and_defaults(interface):
    assert set(interface["names"]) <= set(cb.__all__)
    for name, old in interface["signatures"].items():
        new = signature(pkgutil.resolve_name(f"chronobold:{name}")).parameters
        for place, (argument, kind, default) in enumerate(old):
            assert argument in new, (name, argument)
            assert repr(new[argument].default) == default, (name, argument)
            assert kind == "KEYWORD_ONLY" or list(new).index(argument) == place, (name, argument)


def test_commands_keep_their_flags(interface):
    for command, flags in interface["flags"].items():
        parser = argparse.ArgumentParser()
        import_module(f"chronobold.workflow.commands.{command}").add_arguments(parser)
        new = {flag: a for a in parser._actions for flag in a.option_strings or [a.dest]}
        for spellings, nargs, default in flags:
            for flag in spellings:
                assert new[flag].nargs == nargs, (command, flag)
                assert flag[0] != "-" or new[flag].default == default, (command, flag)


def keys_and_choices(node, path=""):
    """Every key of a JSON schema as "a.b", and every choice as "a.b=value"."""
    if not isinstance(node, dict):
        return set()
    found = {f"{path}={each}" for each in node.get("enum", [])}
    for key, child in node.get("properties", {}).items():
        found |= {f"{path}.{key}"} | keys_and_choices(child, f"{path}.{key}")
    for child in [node.get("items"), node.get("additionalProperties"), *node.get("anyOf", [])]:
        found |= keys_and_choices(child, path)
    return found


def test_every_config_key_and_choice_is_still_there(release):
    old = keys_and_choices(json.loads((release / "config/schema.json").read_text()))
    assert {".cv.scheme=run", ".methods.lss.cost"} <= old
    assert old - keys_and_choices(schema()) == set()


def test_every_released_config_is_accepted(release):
    pytest.importorskip("torch")
    documented = [(page, text) for page in pages(release) for text in blocks(page, "yaml")]
    shipped = sorted(release.glob("config/**/*.yaml"))
    assert documented and len(shipped) == 13
    for page, text in documented:
        check_config({"bids_dir": "study"} | parse_yaml(text, page), str(page))
    for path in shipped:
        text = path.read_text()  # its comments say whether the user must give a dataset
        given = {"bids_dir": "study"} if "bids_dir=" in text else {}
        check_config(parse_yaml(text, path) | given, str(path))


@pytest.mark.parametrize("name", [*SAVABLE, "lss_svm", "lss_lda", "lss_ovo", "time_domain_argmax"])
def test_a_released_model_predicts_as_it_did(probed, name):
    with np.load(probed / "stored.npz") as stored:
        run = cb.Run.from_arrays(stored["series"], 2.0, stored["onsets"], 1.0)
        model = cb.load_model(probed / "models" / name)
        assert len(set(stored[f"{name}_predicted"])) > 1
        assert model.predict(run).tolist() == stored[f"{name}_predicted"].tolist()
        expected = stored[f"{name}_scores"]
        np.testing.assert_allclose(model.decision_function(run), expected, rtol=1e-4, atol=1e-5)


def test_a_model_of_the_released_workflow_predicts_new_runs_as_it_did(old_study, monkeypatch):
    monkeypatch.chdir(old_study)
    assert cli.main(["predict", "model", "study", "--runs", "4", "--output", "new.csv"]) == 0
    old, new = read_csv("old.csv"), read_csv("new.csv")
    assert len(old) == 16
    for before, after in zip(old, new, strict=True):
        for column, value in before.items():
            if column.startswith("p_"):
                assert float(after[column]) == pytest.approx(float(value), abs=1e-4)
            else:
                assert after[column] == value, column


def contents(results):
    """Each file that a user sees, with its columns if it is a table."""
    files = [path.relative_to(results) for path in results.rglob("*") if path.is_file()]
    return {
        path: set(next(iter(read_csv(results / path)), ())) if path.suffix == ".csv" else set()
        for path in files
        if not any(part.startswith(".") or part == "logs" for part in path.parts)
    }


def test_released_results_are_updated_with_every_file_and_column(release, old_study, monkeypatch):
    results = old_study / "results"
    old, report = contents(results), results / "report.html"
    dates = {path: (results / path).stat().st_mtime_ns for path in old}
    predicted = [row["predicted"] for row in read_csv(results / "predictions.csv")]
    assert len(old) > 30 and report.exists()
    check_config(parse_yaml((results / "config_used.yaml").read_text(), "used"), "config_used.yaml")
    words = ["run", "study", "results", "--config", "study.yaml", "--cores", "1"]
    forks.run("chronobold", words, old_study)
    new = contents(results)
    # A file that merely stayed behind would be missing from a fresh run.
    kept = {path for path in new if (results / path).stat().st_mtime_ns != dates.get(path)}
    assert set(old) - kept == set()
    assert {path: old[path] - new[path] for path in old if old[path] - new[path]} == {}
    assert [row["predicted"] for row in read_csv(results / "predictions.csv")] == predicted
    monkeypatch.chdir(old_study)
    assert len(run_examples(release / "docs/outputs.md")["trials"]) == len(predicted) == 96


def test_the_documented_targets_are_still_rules():
    paths = [REPOSITORY / "Snakefile", *REPOSITORY.glob("workflow/rules/*.smk")]
    rules = re.findall(
        r"^\s*(?:rule|use rule \w+ as) (\w+)", "".join(path.read_text() for path in paths), re.M
    )
    assert {"all", "participant", "scan_labels", "decode", "decode_part"} <= set(rules)
