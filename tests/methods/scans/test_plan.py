from types import SimpleNamespace

import pytest

from chronobold.core.errors import InputError
from chronobold.methods.scans.cnn import CNN
from chronobold.methods.scans.scanwise import Scanwise
from chronobold.stages import label_shift, resources, shift_baselines
from chronobold.stages import resources as scan_resources
from chronobold.stages.stage import settings
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

ROIS = {"brain": {}, "Back": {"y_mm": [None, -15]}}
needs_torch = pytest.mark.skipif(bool(CNN().unavailable()), reason="no torch")


def plan_of(**config):
    return make_plan(check_config(config))


def test_a_fixed_shift_needs_no_search_and_other_methods_nothing_at_all():
    fixed = plan_of(methods={"scanwise": {"shift_s": 4}})
    assert label_shift.STAGE.study_targets(fixed) == []
    assert shift_baselines.STAGE.study_targets(fixed) == ["results/label_shift_scores.csv"]
    other = plan_of(methods={"lss": {}})
    for stage in (label_shift.STAGE, shift_baselines.STAGE):
        assert stage.study_targets(other) == stage.unit_targets(other) == []


def test_with_label_shift_roi_every_roi_gets_the_shift_of_that_one():
    for roi, expected in ((None, 2), ("Back", 1)):
        plan = plan_of(methods={"scanwise": {}}, rois=ROIS, label_shift={"roi": roi})
        files = {label_shift.prepared(plan, "sub-01", r, "scanwise")["shift"] for r in plan.rois}
        assert len(files) == expected and any("roi-Back" in path for path in files)
        assert files < set(label_shift.search_files(plan, "folds.csv"))


def test_a_shift_roi_that_is_unknown_or_that_permutations_would_not_repeat_is_refused():
    with pytest.raises(InputError, match="Did you mean 'Back'"):
        plan_of(rois=ROIS, label_shift={"roi": "bak"})
    with pytest.raises(InputError, match="would not repeat"):
        plan_of(rois=ROIS, label_shift={"roi": "Back"}, permutations=9)


def test_the_search_is_cached_across_changes_of_methods_and_baselines():
    plain = settings(plan_of(methods={"scanwise": {}}), "label_shift")
    other = plan_of(methods={"scanwise": {"cost": 3}}, label_shift={"baselines": "none"})
    assert settings(other, "label_shift") == plain
    assert settings(plan_of(label_shift={"step_s": 0.5}), "label_shift") != plain


@needs_torch
@pytest.mark.parametrize(
    ("wanted", "names"),
    [("all", ["zero", "linear", "linearzero"]), ("linear", ["linear", "linearzero"]), ("none", [])],
)
def test_a_networks_baselines_can_be_cut_down(wanted, names):
    plan = plan_of(methods={"cnn": {}}, label_shift={"baselines": wanted})
    assert list(shift_baselines.baselines(plan, "cnn")) == names


@needs_torch
def test_the_network_at_zero_shift_asks_for_a_gpu_too_and_the_linear_baseline_does_not():
    plan = plan_of(methods={"cnn": {"device": "cuda"}})
    jobs = [SimpleNamespace(method="cnn", baseline=name) for name in ("zero", "linear")]
    assert [shift_baselines.baseline_gpus(plan, job) for job in jobs] == [1, 0]


def test_the_memory_asked_for_a_network_hardly_grows_with_the_subjects():
    few, many = (
        plan_of(cv={"scheme": "subject"}, simulation={"n_subjects": count, "voxel_mm": 3})
        for count in (2, 32)
    )
    streamed = [scan_resources.method_memory_mb(plan, CNN(), "group", 1) for plan in (few, many)]
    loaded = [resources.memory_mb(plan, "unit", "group", 1) for plan in (few, many)]
    assert streamed[1] < 1.1 * streamed[0] and loaded[1] > 5 * loaded[0]


@pytest.mark.parametrize("limit", [10, 500, 20_000])
def test_a_limit_on_the_scans_never_asks_for_more_memory(limit):
    plan = plan_of(simulation={"tr_s": 0.1, "voxel_mm": 16})
    unlimited = scan_resources.method_memory_mb(plan, Scanwise(), "sub-01", 1)
    assert (
        scan_resources.method_memory_mb(plan, Scanwise(max_scans=limit), "sub-01", 1) <= unlimited
    )
