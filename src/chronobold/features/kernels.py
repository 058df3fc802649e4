"""Products between scans, shared by every method and fold with the same voxels."""

from collections.abc import Sequence

import numpy as np

from chronobold.arrays import Array
from chronobold.io.matrices import StoredMatrix, write_matrix
from chronobold.signal.kernel import ScanKernel

_MAX_ENTRIES = 2**25  # 256 MB


def write_kernels(
    runs: Sequence[StoredMatrix], chosen: Array | None, path: str, is_useful: bool = True
) -> None:
    """Write one kernel (scans, scans), or one for each fold's voxels, one below the other.

    `chosen` is boolean, (folds, voxels); None stands for all voxels. Unless a kernel `is_useful`,
    the voxels are enough for it to pay, and the scans few enough for it to fit, a single zero is
    written, and the decoders work on the voxels.
    """
    chosen = np.ones((1, runs[0].shape[1]), bool) if chosen is None else chosen
    if (chosen == chosen[0]).all():
        chosen = chosen[:1]
    n_scans = sum(run.shape[0] for run in runs)
    if not is_useful or 2 * chosen[0].sum() < n_scans or len(chosen) * n_scans**2 > _MAX_ENTRIES:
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
