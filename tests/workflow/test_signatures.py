"""What a job's signature depends on: the files' content and the code, and not where they lie."""

import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from workflows import REPOSITORY

from chronobold.stages import dataset
from chronobold.workflow import contents
from chronobold.workflow.contents import Contents, file_digest
from chronobold.workflow.fingerprint import code_of
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan
from chronobold.workflow.stamps import Stamps

SCRIPT = REPOSITORY / "workflow/scripts/rois.py"


def large_image(middle):
    data = np.random.default_rng(0).integers(0, 255, (110, 110, 110), "uint8")
    data[55, 55, 55] = middle
    return nib.Nifti1Image(data, np.eye(4)).to_bytes()


def packed(data):
    return gzip.compress(data, 0, mtime=0)


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("plain.nii", bytes),
        ("gzip.nii.gz", packed),
        ("blocks.nii.gz", lambda data: packed(data[: 10**6]) + packed(data[10**6 :])),
    ],
)
def test_one_voxel_in_the_middle_of_a_large_image_changes_its_digest(tmp_path, name, pack):
    digests = []
    for middle in (1, 2, 1):
        (tmp_path / name).write_bytes(pack(large_image(middle)))
        digests.append(file_digest(str(tmp_path / name)))
    assert digests[0] == digests[2] != digests[1]


def test_a_large_file_is_read_again_only_after_a_change_even_if_its_date_is_kept(
    tmp_path, monkeypatch
):
    path, reads = tmp_path / "image.nii", []
    monkeypatch.setattr(contents, "_SETTLED_S", -1)
    monkeypatch.setattr(contents, "file_digest", lambda p: reads.append(p) or file_digest(p))

    def digest():
        return Contents(str(tmp_path / "digests")).digest(str(path))

    path.write_bytes(large_image(1))
    os.utime(path, (0, 0))
    first, changed_ns = digest(), path.stat().st_ctime_ns
    assert (digest(), len(reads)) == (first, 1)
    while path.stat().st_ctime_ns == changed_ns:
        path.write_bytes(large_image(2))
        os.utime(path, (0, 0))
    assert digest() != first


@pytest.fixture
def plan(tmp_path):
    rois = {"same": {"mask": ["left/v1.nii", "right/v1.nii.gz"]}, "two": {"mask": ["a", "b"]}}
    plan = make_plan(check_config({"output_dir": str(tmp_path / "results")}))
    plan.config.rois.update(check_config({"rois": rois}).rois)
    plan.all_rois |= {name: name for name in rois}
    return plan


def stamp(stamps, plan, **params):
    return Path(stamps.of_job(plan.layout.top("result.csv"), SCRIPT, [], params))


def test_a_stamp_that_only_a_dry_run_made_is_new_when_it_is_needed(plan):
    path = stamp(Stamps(plan), plan, cost=1)
    os.utime(path, (0, 0))
    stamps = Stamps(plan)
    stamps.enforce()
    path = stamp(stamps, plan, cost=1)
    assert path.stat().st_mtime > 0
    os.utime(path, (0, 0))
    assert stamp(Stamps(plan), plan, cost=1).stat().st_mtime == 0


def test_a_file_that_changes_while_jobs_run_revokes_its_readers_stamps(plan, tmp_path):
    events = tmp_path / "events.tsv"
    events.write_text("a")
    stamps = Stamps(plan)
    stamps.enforce()
    path = stamp(stamps, plan, user_files=[str(events)])
    assert (stamps.revoke_outdated(), path.exists()) == ([], True)
    events.write_text("bb")
    assert (stamps.revoke_outdated(), path.exists()) == ([str(events)], False)


def test_a_table_of_names_counts_from_when_it_appears(plan, tmp_path):
    atlas, table = str(tmp_path / "aal.v4.nii.gz"), tmp_path / "aal.v4.tsv"
    assert dataset.with_companions(plan, [atlas]) == [atlas]
    table.touch()
    assert dataset.with_companions(plan, [atlas]) == [atlas, str(table)]


def test_the_paths_of_masks_count_only_where_they_name_the_regions(plan):
    assert dataset.spelling_of_masks(plan, "sub-01", "same")
    assert dataset.spelling_of_masks(plan, "sub-01", "two") is None


def test_a_fingerprint_follows_the_code_and_not_its_place(tmp_path):
    package = tmp_path / "chronobold"
    package.mkdir()
    source = Path(sys.modules["chronobold.workflow.fingerprint"].__file__)
    shutil.copy(source, package / "fingerprint.py")
    ask = "from chronobold.fingerprint import *; print(fingerprint(Path('job.py')))"

    def fingerprint(script, **modules):
        for name, text in {"__init__": "", "../job": script, **modules}.items():
            (package / f"{name}.py").parent.mkdir(exist_ok=True)
            (package / f"{name}.py").write_text(text)
        return subprocess.check_output([sys.executable, "-B", "-c", ask], cwd=tmp_path)

    script = "from chronobold.{} import f\nfrom chronobold.{} import g\n"
    inner = 'def f():\n    from chronobold import (\n        c,\n    )\n    open("page.txt")\n'
    first = fingerprint(script.format("a", "b"), a=inner, b="g = 1\n", c="x = 1\n")
    assert fingerprint(script.format("a", "b"), unused="y = 2\n") == first
    assert fingerprint(script.format("a", "new"), **{"new/__init__": "g = 1\n"}) == first
    assert fingerprint(script.format("b", "a")) != first
    edited = fingerprint(script.format("a", "b"), c="x = 2\n")
    (package / "page.txt").touch()
    assert len({first, edited, fingerprint(script.format("a", "b"))}) == 3


def test_comments_and_docstrings_are_no_part_of_the_code():
    text = 'def f():\n    """Why."""\n    return "#", 1  # how\n'
    assert code_of(text) == ["def f():", '    return "#", 1']
    assert code_of('x = """a # b"""\n') == ['x = """a # b"""']
