"""The discriminating volume, and its overlap with the GLM's t-map (Chang)."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from chronobold.arrays import Array
from chronobold.io.files import read_json, write_json
from chronobold.io.nifti import read_masked, read_volume, write_masked
from chronobold.io.results import Row, write_csv
from chronobold.layout import detail_file, slug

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
    about: Row,
    details: Mapping[str, str],
    roi: str,
    t_image: str,
    t_sidecar: str,
    table: str,
    folder: str,
) -> None:
    """`details` has each method's folder, by name. A method without weights gets no rows."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    volume, grid = read_volume(roi)
    mask, glm = volume > 0, read_json(t_sidecar)
    significant = np.abs(read_masked(t_image, mask)) > glm["Threshold"]
    in_glm = dict(zip(glm["Volumes"], significant, strict=True))
    rows: list[Row] = []
    for method, decoded in details.items():
        if not detail_file(decoded, "weights.json").exists():
            continue
        names = read_json(detail_file(decoded, "weights.json"))["Volumes"]
        values = read_masked(detail_file(decoded, "weights.nii.gz"), mask)
        weights = dict(zip(names, values, strict=True))
        chosen = strongest_volumes(weights, glm["Volumes"])
        kept = np.array([discriminating_volume(weights[each]) for each in chosen.values()])
        rows += [
            about | {"method": method, "class": name} | overlap(each != 0, in_glm[name])
            for name, each in zip(chosen, kept, strict=True)
        ]
        stem = discriminating_stem(folder, method)
        write_masked(f"{stem}.nii.gz", kept, mask, grid.affine)
        write_json(f"{stem}.json", {"Volumes": list(chosen), "FromWeights": list(chosen.values())})
    write_csv(table, rows, COLUMNS)


def discriminating_stem(folder: str, method: str) -> Path:
    """The path of a method's discriminating volumes, without its extension."""
    return detail_file(folder, f"method-{slug(method)}_discriminating")
