"""The Haxby dataset, with every run rewritten in another untidy form that keeps its meaning."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

import nibabel
import numpy as np

TASK = "sub-1_task-objectviewing"


@dataclass
class Run:
    """`raw` and `derived` are the file names' entities; `confounds` ends the table's name."""

    bold: np.ndarray
    mask: np.ndarray
    affine: np.ndarray
    rows: list
    table: str
    raw: str
    derived: str
    sidecar: dict = field(default_factory=lambda: {"RepetitionTime": 2.5})
    header_tr: tuple = (2.5, "sec")
    scale: tuple = (1, 0)
    extension: str = ".nii.gz"
    confounds: str = "desc-confounds_timeseries"
    header: tuple = ("onset", "duration", "trial_type")
    title: str = ""
    separator: str = "\t"
    point: str = "."
    line_end: str = "\n"
    encoding: str = "utf-8"
    linked: bool = False


def _header_says_one(run):
    run.header_tr, run.encoding = (1, "sec"), "utf-8-sig"
    run.derived = run.raw  # run-01 on both sides


def _uncompressed_and_windows(run):
    run.extension, run.header_tr = ".nii", (2500, "msec")
    run.encoding, run.line_end = "utf-16", "\r\n"


def _scaled_integers_and_semicolons(run):
    run.bold, run.scale = (run.bold.astype(np.int32) - 100) * 4, (0.25, 100)
    run.separator, run.point = ";", ","


def _flipped_and_unsorted(run):
    flip = np.diag([-1.0, 1, 1, 1])
    flip[0, 3] = len(run.mask) - 1
    run.bold, run.mask, run.affine = run.bold[::-1], run.mask[::-1], run.affine @ flip
    run.rows = run.rows[::-1]


def _transposed_and_titled(run):
    run.bold, run.mask = run.bold.swapaxes(0, 2), run.mask.swapaxes(0, 2)
    run.affine = run.affine[:, [2, 1, 0, 3]]
    run.title, run.encoding = "Données de l'étude\n\n", "cp1252"


def _padded_grid_and_odd_header(run):
    pad, shift = [(3, 1), (0, 2), (1, 1)], np.eye(4)
    shift[:3, 3] = [-3, 0, -1]
    run.bold, run.mask = np.pad(run.bold, [*pad, (0, 0)]), np.pad(run.mask, pad)
    run.affine = run.affine @ shift
    run.header = (" Onset ", '"DURATION"', "Trial Type")


def _broken_voxels_in_a_wider_mask(run):
    outside = [tuple(each) for each in np.argwhere(run.mask == 0)[:3]]
    run.bold, run.mask = run.bold.astype(np.float32), run.mask.copy()
    for place, value in zip(outside, (np.nan, np.inf, 7), strict=True):
        run.bold[place], run.mask[place] = value, 1
    run.separator = ","


def _slice_timing_and_empty_rows(run):
    run.sidecar |= {"SliceTimingCorrected": True, "StartTime": 1.25}
    run.rows = [each for t, d, label in run.rows for each in ((t + 1.25, d, label), ())]


def _more_entities_and_old_confounds(run):
    run.raw, run.derived = (f"acq-b_dir-AP_{each}" for each in (run.raw, run.derived))
    run.confounds, run.header_tr = "desc-confounds_regressors", (0, "sec")


def _mask_of_one_volume_and_links(run):
    run.mask, run.linked = run.mask[..., None], True


def _probabilistic_mask_and_inherited_sidecar(run):
    run.mask, run.sidecar = np.where(run.mask, 0.8, 0.2).astype(np.float32), {}
    run.line_end = "\r"


def _unlabelled_and_repeated_rows(run):
    run.rows = [(0, "n/a", "n/a"), *run.rows, run.rows[0], ("n/a", "n/a", "face")]
    run.rows = [(onset, duration, f" {label} ") for onset, duration, label in run.rows]


FORMS = (
    _header_says_one,
    _uncompressed_and_windows,
    _scaled_integers_and_semicolons,
    _flipped_and_unsorted,
    _transposed_and_titled,
    _padded_grid_and_odd_header,
    _broken_voxels_in_a_wider_mask,
    _slice_timing_and_empty_rows,
    _mask_of_one_volume_and_links,
    _probabilistic_mask_and_inherited_sidecar,
    _unlabelled_and_repeated_rows,
    _more_entities_and_old_confounds,
)


def _read(source, number):
    stem = source / f"derivatives/preproc/sub-1/func/{TASK}_run-{number}"
    bold = nibabel.load(f"{stem}_space-T1w_desc-preproc_bold.nii.gz")
    mask = nibabel.load(f"{stem}_space-T1w_desc-brain_mask.nii.gz")
    lines = (source / f"sub-1/func/{TASK}_run-{number:02d}_events.tsv").read_text().splitlines()
    return Run(
        np.asarray(bold.dataobj),
        np.asarray(mask.dataobj),
        bold.affine,
        [(float(t), float(d), label) for t, d, label in map(str.split, lines[1:])],
        Path(f"{stem}_desc-confounds_timeseries.tsv").read_text(),
        f"run-{number:02d}",
        f"run-{number}",
    )


def _write(run, root):
    raw, derived = (root / top / "sub-1/ses-a/func" for top in ("", "derivatives/preproc"))
    for folder in (raw, derived):
        folder.mkdir(parents=True, exist_ok=True)
    name = TASK.replace("_", "_ses-a_")
    rows = [run.header, *([str(c).replace(".", run.point) for c in row] for row in run.rows)]
    text = run.title + "".join(run.separator.join(row) + run.line_end for row in rows)
    (raw / f"{name}_{run.raw}_events.tsv").write_bytes(text.encode(run.encoding))
    (derived / f"{name}_{run.derived}_{run.confounds}.tsv").write_text(run.table)
    stem = derived / f"{name}_{run.derived}_space-T1w_res-2_desc"
    if run.sidecar:
        Path(f"{stem}-preproc_bold.json").write_text(json.dumps(run.sidecar))
    nibabel.Nifti1Image(run.mask, run.affine).to_filename(f"{stem}-brain_mask{run.extension}")
    image = nibabel.Nifti1Image(run.bold, run.affine)
    image.header["pixdim"][4] = run.header_tr[0]
    image.header.set_xyzt_units("mm", run.header_tr[1])
    image.header.set_slope_inter(*run.scale)
    path = Path(f"{stem}-preproc_bold{run.extension}")
    image.to_filename(path)
    if run.linked:
        path.symlink_to(os.path.relpath(path.rename(root / ".annexed"), derived))


def rewrite_haxby(source, root):
    """A read-only copy in `root`, with a session, and a participant who did another task."""
    for number, form in enumerate(FORMS, 1):
        run = _read(source, number)
        form(run)
        _write(run, root)
    for name in ("dataset_description.json", "task-objectviewing_bold.json"):
        (root / name).write_bytes((source / name).read_bytes())
    (root / "sub-2/func").mkdir(parents=True)
    (root / "sub-2/func/sub-2_task-rest_bold.json").write_text("{}")
    for path in root.rglob("*"):
        if path.is_file():
            path.chmod(0o444)
