import re

import nibabel
import pytest
from workflows import REPOSITORY, accuracies, snakemake

from chronobold.io.results import read_csv
from chronobold.stages import windows
from chronobold.workflow.loading import load_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("windows")

FOREST = {"type": "window_search", "classifier": "forest", "n_trees": 10, "step_s": 8}
CONFIG = {
    "simulation": {
        "n_subjects": 1,
        "n_runs": 3,
        "n_trials": 16,
        "classes": ["face", "<b>$x$"],
        "intervals_s": [20, 21],
        "information": "window",
        "signal": 4,
        "voxel_mm": 14,
    },
    "cv": {"scheme": "split", "test": ["run-3"]},
    "features": {"method": "forest", "n_voxels": 20, "n_trees": 100},
    "methods": {
        "window_search": {},
        "trees": FOREST | {"n_chunks": 2},
        "single_scan": {},
        "time_domain": {"sweep_lengths_s": [2, 8]},
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windows")
    snakemake(folder, CONFIG)
    return folder


def test_the_summary_holds_the_nested_accuracy_and_the_gap_lies_beside_it(folder):
    rows = read_csv(folder / "results/exploratory_windows.csv")
    assert [row["n_windows"] for row in rows] == ["36", "3", "2"]
    for row, chosen in zip(rows, read_csv(folder / "results/windows.csv"), strict=True):
        (path,) = folder.glob(f"results/sub-01/windows/*-{row['method']}_desc-exploratory_map.csv")
        scores = {(r["start_s"], r["end_s"]): float(r["accuracy"]) for r in read_csv(path)}
        nested = accuracies(folder)[row["method"]]
        assert float(row["nested_accuracy"]) == nested == scores[chosen["start_s"], chosen["end_s"]]
        assert float(row["gap"]) == pytest.approx(max(scores.values()) - nested)


def test_the_importance_map_peaks_in_a_planted_voxel(folder):
    (path,) = folder.glob("results/sub-01/features/*_scores.nii.gz")
    planted = nibabel.load(folder / "results/simulated/derivatives/truth/informative_mask.nii.gz")
    assert planted.get_fdata().flat[nibabel.load(path).get_fdata().argmax()]


def test_the_report_draws_every_part_and_keeps_labels_as_text(folder):
    drawn = {path.name.partition("_roi-")[0] for path in folder.glob("results/figures/*")}
    assert drawn >= {"windows", "exploratory_windows", "delays", "exploratory_sweep"}
    assert drawn >= {"patterns_by_lag", "importance_by_lag", "importance"}
    page = (folder / "results/report.html").read_text()
    assert "Best on test (exploratory)" in page and "<b>$x$" not in page


def test_an_interrupted_search_does_only_the_chunks_that_are_missing(folder, tmp_path):
    (chunk,) = folder.glob("results/sub-01/windows/parts/*chunk-2of2_search.csv")
    (predictions,) = folder.glob("results/sub-01/decode/parts/*-trees_*predictions.csv")
    for path in (chunk, predictions):
        path.rename(tmp_path / path.name)
    planned = snakemake(folder, CONFIG, str(predictions.relative_to(folder)), "--dry-run").stdout
    assert re.findall(r"Searching the windows of trees .* chunk (\w+)", planned) == ["2of2"]
    assert "window_map" not in planned


def test_at_the_papers_size_the_forest_is_spread_over_120_jobs():
    full = {"methods": {"st_forest": {"step_s": None, "n_trees": 1000}}}
    plan = make_plan(load_config([REPOSITORY / "config/papers/choupan.yaml"], full))
    assert len(set(windows.prepared(plan, "sub-01", "brain", "st_forest")["searched"])) == 120
    assert windows.prepared(plan, "sub-01", "brain", "st_svm") == {}
