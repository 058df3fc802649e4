"""The discriminating volume, and its overlap with the GLM's t-map (Chang)."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from chronobold.arrays import Array
from chronobold.io.files import read_json, write_json
from chronobold.io.nifti import read_masked, read_volume, write_masked
from chronobold.io.results import Row, write_csv
from chronobold.layout import detail_file

SHARE_OF_PEAK = 0.3
COLUMNS = (
    "unit", "roi", "method", "class", "n_voxels", "n_discriminating", "n_significant", "n_both",
    "discriminating_in_glm", "glm_in_discriminating",
)  # fmt: skip


def strongest_volumes(volumes: Mapping[str, Array], classes: Sequence[str]) -> dict[str, str]:
    """Each class's volume, by name: of a map by lag, the lag with the most energy."""
    chosen = {}
    for name in classes:
        own = [name] if name in volumes else [v for v in volumes if v.rpartition(" at ")[0] == name]
        if own:
            chosen[name] = max(own, key=lambda each: float((volumes[each] ** 2).sum()))
    return chosen


def discriminating_volume(weights: Array) -> Array:
    """The `weights` (voxels,) above 30% of the largest in size, and zero elsewhere."""
    return np.where(np.abs(weights) > SHARE_OF_PEAK * np.abs(weights).max(), weights, 0)


def overlap(discriminating: Array, significant: Array) -> Row:
    """Of two boolean maps (voxels,)."""
    first, second, both = discriminating.sum(), significant.sum(), significant[discriminating].sum()
    shares = (both / first if first else None, both / second if second else None)
    return dict(zip(COLUMNS[4:], (len(significant), first, second, both, *shares), strict=True))


def write_overlap(
    about: Row, details: str, roi: str, t_image: str, t_sidecar: str, table: str, folder: str
) -> None:
    """`details` is the decoding job's. A method without weights gives a table without rows."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    rows: list[Row] = []
    if detail_file(details, "weights.json").exists():
        volume, grid = read_volume(roi)
        mask, glm = volume > 0, read_json(t_sidecar)
        names = read_json(detail_file(details, "weights.json"))["Volumes"]
        values = read_masked(detail_file(details, "weights.nii.gz"), mask)
        weights = dict(zip(names, values, strict=True))
        t = dict(zip(glm["Volumes"], read_masked(t_image, mask), strict=True))
        chosen = strongest_volumes(weights, glm["Volumes"])
        kept = np.array([discriminating_volume(weights[each]) for each in chosen.values()])
        for name, each in zip(chosen, kept, strict=True):
            rows.append(
                about | {"class": name} | overlap(each != 0, abs(t[name]) > glm["Threshold"])
            )
        write_masked(detail_file(folder, "discriminating.nii.gz"), kept, mask, grid.affine)
        description = {"Volumes": list(chosen), "FromWeights": list(chosen.values())}
        write_json(detail_file(folder, "discriminating.json"), description)
    write_csv(table, rows, COLUMNS)
