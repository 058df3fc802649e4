"""Writing one subject's betas as each tool would, with the clutter that each leaves around them.

`betas` has shape (runs, trials, x, y, z), and `labels` and `onsets` (runs, trials).
"""

import h5py
import nibabel
import numpy as np
from scipy.io import savemat


def save(path, values, affine):
    path.parent.mkdir(parents=True, exist_ok=True)
    kind = nibabel.Nifti1Pair if path.suffix == ".img" else nibabel.Nifti1Image
    nibabel.save(kind(np.float32(values), affine), path)


def clutter(betas):
    return np.random.default_rng(0).normal(50, 50, betas.shape[2:])


def _for_version_5(value):
    if isinstance(value, dict):
        value = [value]
    if isinstance(value, list) and value and isinstance(value[0], dict):
        array = np.empty((1, len(value)), [(name, object) for name in value[0]])
        for index, each in enumerate(value):
            array[0, index] = tuple(map(_for_version_5, each.values()))
        return array
    return np.array([value], object) if isinstance(value, list) else value


def _write_hdf5(group, name, value):
    """A dict is a struct, a list of dicts an array of structs, and another list a cell."""

    def references(values):
        home = group.file.require_group("#refs#")
        return np.array(
            [[_write_hdf5(home, str(len(home)), v).ref] for v in values], h5py.ref_dtype
        )

    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict):
        (value,) = value
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, own in value.items():
            _write_hdf5(node, field, own)
    elif isinstance(value, list) and isinstance(value[0], dict):
        node, kind = group.create_group(name), "struct"
        for field in value[0]:
            node[field] = references([each[field] for each in value])
    elif isinstance(value, list):
        node, kind = group.create_dataset(name, (len(value), 1), h5py.ref_dtype), "cell"
        node[...] = references(value)
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        node, kind = group.create_dataset(name, data=codes), "char"
    elif np.size(value):
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    else:
        node, kind = group.create_dataset(name, data=np.zeros(2, "u8")), "double"
        node.attrs["MATLAB_empty"] = 1
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save_matlab(path, variables, is_hdf5):
    path.parent.mkdir(parents=True, exist_ok=True)
    if not is_hdf5:
        return savemat(path, {name: _for_version_5(value) for name, value in variables.items()})
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _write_hdf5(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def write_spm(root, betas, labels, onsets, affine, is_hdf5=False, ending=".nii", subject="01"):
    """Onsets are in scans of 2 s. Each condition has a derivative, and the first a modulator."""
    folder, columns, sessions = root / f"sub-{subject}", [], []
    for run, own in enumerate(betas):
        conditions = []
        for trial in np.argsort(labels[run], kind="stable"):
            label = str(labels[run][trial])
            names = [label] + [f"{label}xrt^1"] * (not conditions)
            conditions.append(
                {"name": names, "ons": np.r_[onsets[run][trial] / 2], "dur": np.r_[1.5]}
            )
            for name in names:
                main = (
                    np.where(own.any(axis=0), own[trial], np.nan)
                    if name == label
                    else clutter(betas)
                )
                columns += [(f"Sn({run + 1}) {name}*bf(1)", main)]
                columns += [(f"Sn({run + 1}) {name}*bf(2)", clutter(betas))]
        columns.append((f"Sn({run + 1}) R1", clutter(betas)))
        sessions.append({"U": conditions})
    columns += [(f"Sn({run + 1}) constant", clutter(betas)) for run in range(len(betas))]
    files = [f"beta_{number:04d}{ending}" for number in range(1, len(columns) + 1)]
    for file, (_, values) in zip(files, columns, strict=True):
        save(folder / file, values, affine)
    model = {
        "xX": {"name": [name for name, _ in columns]},
        "Vbeta": [{"fname": file} for file in files],
        "xBF": {"name": "hrf (with time derivative)", "UNITS": "scans"},
        "xY": {"RT": np.r_[2.0]},
        "Sess": sessions,
        "swd": "C:\\elsewhere",
    }
    save_matlab(folder / "SPM.mat", {"SPM": model}, is_hdf5)
    return {"spm": "sub-{subject}/SPM.mat"}


def write_feat(root, betas, labels, onsets, affine):
    """Each run has an empty EV first, and derivatives of every other EV."""
    for run, own in enumerate(betas):
        folder = root / f"sub-01/run-{run + 1:02d}.feat"
        evs = [("errors", np.zeros_like(own[0]), "0 0 0")]
        evs += [(labels[run][t], own[t], f"{onsets[run][t]} 3 1") for t in np.argsort(labels[run])]
        lines, column = ["set fmri(level) 1", f"set fmri(evs_orig) {len(evs)}"], 1
        (folder / "custom_timing_files").mkdir(parents=True)
        for ev, (name, values, timing) in enumerate(evs, 1):
            (folder / f"custom_timing_files/ev{ev}.txt").write_text(timing + "\n")
            settings = {"evtitle": f'"{name}"', "shape": 3, "convolve": 3, "deriv_yn": ev % 2}
            lines += [f"set fmri({key}{ev}) {value}" for key, value in settings.items()]
            for image in (values, clutter(betas))[: 1 + ev % 2]:
                save(folder / f"stats/pe{column}.nii.gz", image, affine)
                column += 1
        save(folder / f"stats/pe{column}.nii.gz", clutter(betas), affine)  # motion
        (folder / "design.fsf").write_text("\n".join([*lines, f"set fmri(evs_real) {column - 1}"]))
    return {"fsl": "sub-{subject}/run-{run}.feat"}


def save_bucket(stem, bricks, affine, history="3dDeconvolve", factors=None):
    """`bricks` are by label. With `factors` they are stored as short integers."""
    values = np.stack(list(bricks.values()), axis=-1)
    stored = np.float32(values) if factors is None else np.int16((values / factors).round())
    attributes = {
        "HISTORY_NOTE": history,
        "DATASET_RANK": [3, len(bricks)],
        "DATASET_DIMENSIONS": list(values.shape[:3]),
        "BRICK_TYPES": [3 if factors is None else 1] * len(bricks),
        "BRICK_FLOAT_FACS": [0.0] * len(bricks) if factors is None else list(factors),
        "DELTA": [1.0, 1.0, 1.0],
        "IJK_TO_DICOM_REAL": list((affine[:3] * [[-1], [-1], [1]]).ravel()),
        "BRICK_LABS": "~".join(bricks),
        "BYTEORDER_STRING": "LSB_FIRST",
    }
    blocks = []
    for name, value in attributes.items():
        is_text = isinstance(value, str)
        kind = "string" if is_text else "integer" if isinstance(value[0], int) else "float"
        shown = f"'{value}~" if is_text else " ".join(map(str, value))
        blocks.append(
            f"type = {kind}-attribute\nname = {name}\ncount = {len(value) + is_text}\n{shown}"
        )
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_name(stem.name + ".HEAD").write_text("\n" + "\n\n".join(blocks) + "\n")
    stem.with_name(stem.name + ".BRIK").write_bytes(stored.tobytes("F"))


def write_afni(root, betas, labels, onsets, affine):
    """One bucket, whose design matrix alone tells the runs."""
    bricks, matrix = {"Full_Fstat": clutter(betas), "Run#1Pol#0_Coef": clutter(betas)}, {}
    for name in np.unique(labels):
        for number, (run, trial) in enumerate(np.argwhere(labels == name)):
            bricks[f"{name}#{number}_Coef"] = betas[run, trial]
            bricks[f"{name}#{number}_Tstat"] = clutter(betas)
            scans = np.arange(200 * len(betas)) - 200 * run - onsets[run][trial] // 2
            matrix[f"{name}#{number}"] = (scans > 0) & (scans < 9)
    bricks["all_GLT#0_Coef"] = clutter(betas)
    save_bucket(root / "sub-01/stats+orig", bricks, affine, "3dDeconvolve -x1D X.xmat.1D")
    header = {"ColumnLabels": " ; ".join(matrix), "RowTR": 2, "GoodList": f"0..{len(scans) - 1}"}
    header["RunStart"] = ",".join(map(str, range(0, len(scans), 200)))
    text = "\n".join(f' {name} = "{value}"' for name, value in header.items())
    np.savetxt(root / "sub-01/X.xmat.1D", np.transpose(list(matrix.values())), "%d", header=text)
    return {"afni": "sub-{subject}/stats+orig.HEAD"}


def write_glmsingle(root, betas, labels, onsets, affine, ending=".npy", is_hdf5=True):
    path = root / f"sub-01/TYPEB_FITHRF{ending}"
    path.parent.mkdir(parents=True)
    stored = np.ascontiguousarray(np.moveaxis(np.concatenate(betas), 0, -1), np.float32)
    if ending == ".npy":
        np.save(
            path, {"R2": stored[..., 0], "pcnum": np.int64(2), "noise": None, "betasmd": stored}
        )
    elif ending == ".mat":
        save_matlab(path, {"R2": stored[..., 0], "modelmd": stored}, is_hdf5)
    else:
        with h5py.File(path, "w") as file:
            file["betasmd"] = stored
    rows = [f"{r + 1}\t{labels[r][t]}\t{onsets[r][t]}" for r, t in np.ndindex(*labels.shape)]
    (path.parent / "trials.tsv").write_text("\n".join(["run\ttrial_type\tonset", *rows]))
    return {"glmsingle": f"sub-{{subject}}/{path.name}", "trials": "sub-{subject}/trials.tsv"}


def write_images(root, betas, labels, onsets, affine, subject="01", **columns):
    """Without `onsets`, the tables have none."""
    columns = {"trial_type": labels} | ({} if onsets is None else {"onset": onsets}) | columns
    for run, own in enumerate(betas):
        save(root / f"sub-{subject}_run-{run + 1}.nii.gz", np.moveaxis(own, 0, -1), affine)
        rows = zip(*(column[run] for column in columns.values()), strict=True)
        lines = ["\t".join(map(str, row)) for row in (columns, *rows)]
        (root / f"sub-{subject}_run-{run + 1}.tsv").write_text("\n".join(lines))
    return {"images": "sub-{subject}_run-{run}.nii.gz", "trials": "sub-{subject}_run-{run}.tsv"}


LAYOUTS = {
    "spm": write_spm,
    "fsl": write_feat,
    "afni": write_afni,
    "glmsingle": write_glmsingle,
    "images": write_images,
}
