import json

import pytest
import yaml
from workflows import REPOSITORY, snakemake

from chronobold.core.errors import InputError
from chronobold.stages.config import full_settings
from chronobold.workflow.loading import check_config, load_config
from chronobold.workflow.reference import reference, schema

CONTRACT = """
bids_dir: /data/study
derivatives_dir: /data/study/derivatives/fmriprep
output_dir: results
participants: ["01", "02"]
task: faces
seed: 0
events:
  label_column: trial_type
  classes: {face: [FAMOUS, UNFAMILIAR], scrambled: [SCRAMBLED]}
  merge_gap_s: 2
preprocess: {detrend: true, high_pass_s: 128, confounds: [motion], scaling: zscore}
rois:
  brain: {}
  vt: {mask: masks/vt.nii.gz}
  net: {atlas: atlas.nii.gz, labels: [1, 2, 3]}
features: {method: anova, n_voxels: 10000}
cv: {scheme: run, leave_out: 1}
methods:
  joint: {}
  lss_lda: {type: lss, classifier: lda}
  scanwise: {shift_s: 4.5}
permutations: 0
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
    return load_config([tmp_path / "config.yaml"])


def test_a_config_of_format_1_opens_and_survives_being_written_out(tmp_path):
    config = read(tmp_path, CONTRACT)
    assert config.methods["lss_lda"].params == {"classifier": "lda"}
    assert [each.features.method for each in config.methods.values()] == ["none", "anova", "anova"]
    again = read(tmp_path, yaml.safe_dump(full_settings(config)))
    assert full_settings(again) == full_settings(config)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"preproces": {}}, "Did you mean 'preprocess'"),
        ({"preprocess": {"highpass_s": 100}}, "Did you mean 'high_pass_s'"),
        ({"high_pass_s": 100}, "belongs under `preprocess`"),
        ({"methods": {"lsss": {}}}, "Did you mean 'lss'"),
        ({"methods": {"lss": {"classifier": "logistc"}}}, "Did you mean 'logistic'"),
        ({"methods": {"lss": {"spatial": "ridge"}}}, "`methods.lss.spatial` is not a setting"),
        ({"cv": {"leave_out": "two"}}, "`cv.leave_out` is 'two'"),
        ({"cv": {"scheme": "trial", "gap_s": 2}}, "at least 10"),
        ({"features": "supervoxel"}, "has none"),
        ({"features": "pca", "methods": {"time_domain": {"spatial": "tvl1"}}}, "needs voxels"),
        ({"derivatives_dir": "fmriprep"}, "`bids_dir` is not"),
        ({"bids_dir": "a", "output_dir": "a/"}, "never written to"),
        ({"config_version": 99, "newer": 1}, "later chronobold"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(given, message):
    with pytest.raises(InputError, match=message):
        check_config(given)


def test_all_mistakes_stop_the_workflow_at_once_without_a_traceback(tmp_path):
    done = snakemake(tmp_path, {"sed": 1, "cv": {"schem": "run"}}, check=False)
    assert done.returncode and "'seed'" in done.stdout and "'scheme'" in done.stdout
    assert "Traceback" not in done.stdout and not (tmp_path / "results").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_labels_stay_as_typed_in_any_encoding(tmp_path, encoding):
    text = "bids_dir: a\r\nparticipants: [010]\r\nevents:\r\n  classes: [on, no, 01, 1.0, café]\r\n"
    config = read(tmp_path, text, encoding)
    assert config.participants == ["010"]
    assert config.events.classes == ["on", "no", "01", "1.0", "café"]


def test_an_empty_config_is_not_taken_for_the_defaults(tmp_path):
    with pytest.raises(InputError, match="holds no setting"):
        read(tmp_path, "", "utf-8")


def test_the_option_reference_and_the_schema_are_current():
    assert (REPOSITORY / "docs/options.md").read_text("utf-8") == reference(), "run `make docs`"
    stored = json.loads((REPOSITORY / "config/schema.json").read_text("utf-8"))
    assert stored == json.loads(json.dumps(schema())), "run `make docs`"


def test_a_non_breaking_space_is_named_as_the_cause(tmp_path):
    (tmp_path / "c.yaml").write_text("seed: 1\npermutations:\xa010\nmethods: lss\n", "utf-8")
    with pytest.raises(InputError, match="Line 2 has a non-breaking space"):
        load_config([tmp_path / "c.yaml"])
