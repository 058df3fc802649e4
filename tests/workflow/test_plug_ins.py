"""A decoder from another package, scikit-learn's tools, and results that open in Python."""

import os
import re
import runpy
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from studies import simulated_runs
from workflows import REPOSITORY, snakemake

import chronobold as cb
from chronobold.workflow.loading import check_config

pytestmark = pytest.mark.xdist_group("plug-ins")

SECTION = (REPOSITORY / "docs/architecture.md").read_text().partition("## Adding a method")[2]
MODULE = re.findall(r"^```python\n(.*?)^```", SECTION, re.M | re.S)[0]
CONFIG = {
    "simulation": {"n_subjects": 1, "n_runs": 3, "n_trials": 24, "voxel_mm": 20, "signal": 4},
    "methods": {"by_path": {"type": "my_package.NearestMean", "temperature": 2}, "nearest": {}},
    "searchlight": {"methods": ["nearest"], "radius_mm": 21},
}


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """As pip leaves one that has an entry point."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "my_package.py").write_text(MODULE)
    (about := folder / "my_package-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: my-package\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[chronobold.methods]\nnearest = my_package:NearestMean\n"
    )
    return folder


def run(folder, package, *words):
    paths = os.pathsep.join([str(package), os.environ.get("PYTHONPATH", "")])
    return snakemake(folder, CONFIG, *words, env={"PYTHONPATH": paths}).stdout


@pytest.fixture(scope="module")
def folder(package, tmp_path_factory):
    run(folder := tmp_path_factory.mktemp("plugged"), package)
    return folder


def test_another_packages_method_runs_in_rois_and_spheres_and_opens_in_python(
    folder, package, monkeypatch
):
    results = cb.open_results(folder / "results")
    summary = results.tables["summary"]
    assert summary["subject"].tolist() == ["01"] * 2 and summary["accuracy"].nunique() == 1
    assert (summary["ci_low"] > 0.25).all()
    spheres = results.maps["sub-01/searchlight/sub-01_stat-score_statmap.nii.gz"]
    assert isinstance(spheres, nib.Nifti1Image) and spheres.get_fdata().max() > 0.15
    monkeypatch.syspath_prepend(package)
    cb.methods.registry.installed_methods.cache_clear()
    assert set(results.figures) == {path.stem for path in folder.glob("results/figures/*.png")}
    assert isinstance(results.figures["accuracy_roi-brain"], Figure)
    cb.methods.registry.installed_methods.cache_clear()
    with pytest.raises(KeyError, match="Did you mean 'summary'"):
        results.tables["sumary"]


def test_an_edit_to_the_method_reruns_it(folder, package):
    assert "Nothing to be done" in run(folder, package, "-n")
    (package / "my_package.py").write_text(MODULE.replace("** 2", "** 4"))
    assert "rule decode:" in run(folder, package, "-n")


@pytest.mark.parametrize(
    ("kind", "said"), [("absent.Mine", "cannot be imported"), ("sklearn.svm.SVC", "no subclass")]
)
def test_a_type_that_is_no_decoder_is_refused(kind, said):
    with pytest.raises(cb.InputError, match=said):
        check_config({"methods": {"mine": {"type": kind}}})


def test_the_check_passes_the_manuals_decoder_and_finds_one_that_remembers(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    honest = runpy.run_path(str(tmp_path / "mine.py"))["NearestMean"]
    cb.check_decoder(honest(), n_studies=5)
    seen = {}

    @dataclass(kw_only=True, eq=False)
    class Remembers(honest):
        def _fit(self, runs, codes):
            seen.update({run.data.tobytes(): own for run, own in zip(runs, codes, strict=True)})
            super()._fit(runs, codes)

        def _scores(self, run):
            known = seen.get(run.data.tobytes())
            return super()._scores(run) if known is None else np.eye(2)[known]

    with pytest.raises(ValueError, match="on pure noise"):
        cb.check_decoder(Remembers(), n_studies=5)


def test_scikit_learn_searches_a_decoders_options_over_runs():
    runs, labels, _ = simulated_runs(signal=3)
    search = GridSearchCV(cb.LSS(), {"delay_s": [0.0, 6.0]}, cv=LeaveOneOut()).fit(runs, labels)
    assert search.best_params_ == {"delay_s": 6.0}
    by_hand = clone(search.best_estimator_).fit(runs[1:], labels[1:]).score(runs[:1], labels[:1])
    assert search.cv_results_["split0_test_score"][1] == by_hand
