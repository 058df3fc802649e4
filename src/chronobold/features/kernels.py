"""The kernel job: products between scans, shared by every method and fold with the same voxels."""

from collections.abc import Sequence

import numpy as np

from chronobold.arrays import Array
from chronobold.io.matrices import StoredMatrix, write_matrix
from chronobold.io.nifti import read_masked, read_volume
from chronobold.signal.kernel import ScanKernel
from chronobold.study import load_series

_MAX_ENTRIES = 2**25  # 256 MB


def write_kernels(
    series: Sequence[str], masks: Sequence[str], roi: str, chosen_file: str | None, path: str
) -> None:
    """Write one kernel (scans, scans), or one for each fold's voxels, one below the other.

    Where the voxels are too few for a kernel to pay, or the scans too many for it to fit, a single
    zero is written, and the decoders work on the voxels.
    """
    mask = read_volume(roi)[0] > 0
    runs = load_series(series, masks, mask)
    chosen = read_masked(chosen_file, mask) > 0 if chosen_file else np.ones((1, mask.sum()), bool)
    if (chosen == chosen[0]).all():
        chosen = chosen[:1]
    n_scans = sum(run.shape[0] for run in runs)
    if 2 * chosen[0].sum() < n_scans or len(chosen) * n_scans**2 > _MAX_ENTRIES:
        write_matrix(path, np.zeros((1, 1)))
        return
    kernels = np.empty((len(chosen), n_scans, n_scans))
    for kernel, voxels in zip(kernels, chosen, strict=True):
        selected = [run.select(np.flatnonzero(voxels)) for run in runs]
        small = n_scans * voxels.sum() <= 4 * _MAX_ENTRIES
        kernel[:] = ScanKernel([run[:] for run in selected] if small else selected).matrix()
    write_matrix(path, kernels.reshape(-1, n_scans))


def read_kernel(path: str | None, fold: int) -> Array | None:
    """The kernel of the fold's voxels, if the job wrote one."""
    stored = StoredMatrix(path) if path else None
    if stored is None or stored.shape == (1, 1):
        return None
    n_rows, n_scans = stored.shape
    start = fold * n_scans if n_rows > n_scans else 0
    return stored[start : start + n_scans]
