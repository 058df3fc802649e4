import json

import nibabel
import numpy as np
import pytest

from chronobold.core.errors import InputError
from chronobold.workflow.loading import load_config
from chronobold.workflow.planning import make_plan

MNI = "MNI152NLin2009cAsym"


def plan(folder, space, roi, subjects=("01",)):
    (folder / "task-x_bold.json").write_text('{"RepetitionTime": 2}')
    (folder / "task-x_events.tsv").write_text(
        "onset\tduration\ttrial_type\n2\t1\ta\n12\t1\tb\n22\t1\ta\n32\t1\tb\n"
    )
    for subject in subjects:
        (func := folder / f"sub-{subject}" / "func").mkdir(parents=True)
        for run in (1, 2):
            values = np.random.default_rng([run, int(subject)]).normal(size=(3, 3, 3, 20))
            image = nibabel.Nifti1Image(values, np.eye(4))
            image.header["pixdim"][4] = 2
            entity = f"_space-{space}" if space else ""
            image.to_filename(func / f"sub-{subject}_task-x_run-{run}{entity}_bold.nii")
    config = {"bids_dir": str(folder), "methods": ["lss"], "rois": {"mine": roi}}
    (folder / "c.yaml").write_text(json.dumps(config))
    return make_plan(load_config([folder / "c.yaml"]))


def mask(folder, name, code="aligned", shape=(4, 4, 4)):
    image = nibabel.Nifti1Image(np.ones(shape, "u1"), None)
    image.set_sform(np.eye(4), code)
    image.to_filename(folder / name)
    return {"mask": str(folder / name)}


def said(found):
    return " ".join(each for each in found.inventory.warnings if "space" in each)


@pytest.mark.parametrize(
    ("space", "name", "code", "expected"),
    [
        ("T1w", f"space-{MNI}_mask.nii", "aligned", f"name says that it is in {MNI}"),
        ("T1w", "ffa.nii", "mni", "header says that it is in MNI"),
        ("", "ffa_MNI.nii", "aligned", "name no space"),
        (MNI, "space-T1w_mask.nii", "aligned", "in T1w space"),
        (MNI, "tpl-MNI152NLin6Asym_dseg.nii", "mni", "in MNI152NLin6Asym space"),
        (MNI, "ffa.nii", "talairach", "in Talairach space"),
        ("T1w", "sub-02_ffa.nii", "aligned", "named after sub-02"),
        (MNI, "ffa.nii", "unknown", "no orientation"),
        (MNI, "ffa_mni.nii", "mni", ""),
        (MNI, "ffa.nii", "scanner", ""),
        ("T1w", "sub-01_space-T1w_mask.nii", "mni", ""),
        ("T1w", "ffa_MNI_to_T1w.nii", "mni", ""),
        ("", "insomnia.nii", "aligned", ""),
    ],
)
def test_an_roi_in_another_space_is_noticed(tmp_path, space, name, code, expected):
    text = said(plan(tmp_path, space, mask(tmp_path, name, code)))
    assert expected in text if expected else not text


@pytest.mark.parametrize("space", ["T1w", MNI])
@pytest.mark.parametrize("spheres", [False, True])
def test_one_roi_for_all_participants_needs_a_template(tmp_path, space, spheres):
    roi = {"spheres": [[1, 1, 1]]} if spheres else mask(tmp_path, "ffa.nii")
    assert ("own space" in said(plan(tmp_path, space, roi, ("01", "02")))) == (space == "T1w")


def test_an_unusable_roi_is_refused_before_any_job(tmp_path):
    with pytest.raises(InputError, match="2 volumes"):
        plan(tmp_path, MNI, mask(tmp_path, "ffa.nii", shape=(4, 4, 4, 2)))
