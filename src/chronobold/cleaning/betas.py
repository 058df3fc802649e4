"""A subject's betas, stored as the cleaned runs are. They are masked, and otherwise left alone."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.space import Geometry
from chronobold.datasets.first_level.volumes import geometry_of, map_digest, read_betas, run_digest
from chronobold.datasets.masks import read_mask
from chronobold.datasets.options import BetaFiles
from chronobold.io.files import write_json
from chronobold.io.layout import MASK, MEAN, SERIES, SIDECAR, run_file
from chronobold.io.maps import write_image
from chronobold.io.matrices import reserve_matrix, write_row
from chronobold.io.results import write_csv

_MOST_KEPT_VALUES = 2**25  # more than these are read twice


@dataclass(eq=False)
class _Tally:
    """Of a run's betas so far: each place's summed size, and the betas that hold nothing."""

    sizes: Array
    blank: list[int] = field(default_factory=list)
    digests: list[bytes] = field(default_factory=list)

    def add(self, row: int, values: Array) -> None:
        sizes = np.abs(values)
        if (sizes > 0).any():
            self.sizes += sizes
            self.digests.append(map_digest(values))
        else:
            self.blank.append(row)


def store_betas(runs: Mapping[str, BetaFiles], brain_mask: str | None, folder: Path) -> None:
    """`runs` are one subject's, by name. A place counts if it is finite, and not always zero."""
    files = list(runs.values())
    geometry = geometry_of(files[0])
    wanted = read_mask(brain_mask, geometry) if brain_mask else np.ones(geometry.shape, bool)
    is_small = wanted.size * sum(len(own.paths) for own in files) <= _MOST_KEPT_VALUES
    kept = list(read_betas(files)) if is_small else []
    tallies = [_Tally(np.zeros(geometry.shape, np.float32)) for _ in files]
    for run, row, values in kept or read_betas(files):
        tallies[run].add(row, values)
    masks = []
    for (name, own), tally in zip(runs.items(), tallies, strict=True):
        masks.append(wanted & np.isfinite(tally.sizes) & (tally.sizes > 0))
        _describe(run_file(folder, name, ""), own, tally, masks[-1], geometry, brain_mask)
    _write_series(
        [run_file(folder, name, SERIES) for name in runs], masks, kept or read_betas(files)
    )


def _describe(
    stem: str, files: BetaFiles, tally: _Tally, mask: Array, grid: Geometry, brain_mask: str | None
) -> None:
    source, count = os.path.basename(files.paths[0]), len(files.paths)
    if not mask.any():
        problem = f"None of its {grid.noun} is finite in all of the run's betas, and ever not zero."
        raise InputError(files.paths[0], problem, "Check the model, and any `brain_mask`.")
    write_image(stem + MASK + grid.extension, mask, grid)
    write_image(stem + MEAN + grid.extension, np.where(mask, tally.sizes / count, 0), grid)
    reserve_matrix(stem + SERIES, (count, int(mask.sum())))
    description = {
        "Onsets": files.onsets,
        "HasOnsets": files.has_onsets,
        "Digest": run_digest(tally.digests),
        "BlankBetas": {
            row: f"{files.paths[row]}, volume {files.volumes[row]}" for row in tally.blank
        },
        "Image": source,
        "BrainMask": os.path.basename(brain_mask) if brain_mask else None,
        "Voxels": int(mask.sum()),
        "DroppedVoxels": 0,
    }
    write_json(stem + SIDECAR, description)
    write_csv(stem + "notes.csv", [], ["message"])


def _write_series(
    paths: list[str], masks: list[Array], betas: Iterable[tuple[int, int, Array]]
) -> None:
    for run, row, values in betas:
        write_row(paths[run], row, np.nan_to_num(values[masks[run]]))
