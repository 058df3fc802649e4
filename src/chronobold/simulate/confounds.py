"""The confound table of a simulated run, with fMRIPrep's column names."""

import numpy as np

from chronobold.arrays import Array
from chronobold.simulate.brain import CSF, WHITE, Brain
from chronobold.simulate.noise import framewise_displacement

MOTION_COLUMNS = tuple(f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz")


def make_confounds(
    brain: Brain, series: Array, motion: Array, n_non_steady: int
) -> dict[str, Array]:
    """Columns of shape (scans,), measured on `series` (scans, voxels). NaN stands for `n/a`."""
    signals = {"global_signal": series.mean(axis=1, dtype=float)}
    for name, tissue in (("csf", CSF), ("white_matter", WHITE)):
        voxels = brain.tissue == tissue
        # A very coarse grid may have no voxel of a tissue: every voxel is then a mixture.
        signals[name] = (series[:, voxels] if voxels.any() else series).mean(axis=1, dtype=float)
    signals.update(zip(MOTION_COLUMNS, motion.T, strict=True))

    columns = {}
    for name, values in signals.items():
        derivative = np.diff(values, prepend=np.nan)
        columns[name] = values
        columns[f"{name}_derivative1"] = derivative
        columns[f"{name}_power2"] = values**2
        columns[f"{name}_derivative1_power2"] = derivative**2

    changes = np.diff(series, axis=0)
    dvars = np.sqrt(np.einsum("ij,ij->i", changes, changes) / brain.n_voxels).astype(float)
    columns["dvars"] = np.r_[np.nan, dvars]
    columns["std_dvars"] = columns["dvars"] / (np.median(dvars) or 1.0)
    columns["framewise_displacement"] = np.r_[np.nan, framewise_displacement(motion)[1:]]
    for scan in range(n_non_steady):
        columns[f"non_steady_state_outlier{scan:02d}"] = (np.arange(len(series)) == scan) * 1.0
    return columns
