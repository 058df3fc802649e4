"""What decoding some folds gave, and its files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from chronobold.arrays import Array
from chronobold.io.files import read_json, write_json
from chronobold.io.nifti import read_masked, read_volume, write_masked
from chronobold.io.results import Row, read_csv, write_csv
from chronobold.layout import PREDICTION_COLUMNS, detail_file, detail_names
from chronobold.networks.links import link_recurrence

#: Tables that need all folds: by name, the decoder's table that each is made from, and how.
#: The function must accept rows whose cells are all text, as they are when parts are merged.
ACROSS_FOLDS: dict[str, tuple[str, Callable[[list[Row]], list[Row]]]] = {
    "links": ("parents", link_recurrence),
}


@dataclass(eq=False)
class Outcome:
    """`maps` holds, by kind and volume name, a sum over voxels and how many maps went into it."""

    predictions: list[Row] = field(default_factory=list)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    maps: dict[str, dict[str, tuple[Array, int]]] = field(default_factory=dict)

    def add_rows(self, name: str, rows: Sequence[Row]) -> None:
        self.tables.setdefault(name, []).extend(rows)

    def add_volume(self, kind: str, name: str, values: Array, count: int = 1) -> None:
        total, before = self.maps.setdefault(kind, {}).get(name, (0.0, 0))
        self.maps[kind][name] = (total + values * count, before + count)

    def summarise(self) -> None:
        """Add the tables of `ACROSS_FOLDS`. The outcome must hold all of the method's folds."""
        for name, (source, summary) in ACROSS_FOLDS.items():
            if source in self.tables:
                self.tables[name] = summary(self.tables[source])

    def save(self, predictions: str, details: str, mask: Array, affine: Array) -> None:
        """Write the predictions, and into the folder `details` the tables and the mean maps."""
        Path(details).mkdir(parents=True, exist_ok=True)
        for name, rows in self.tables.items():
            write_csv(detail_file(details, f"{name}.csv"), rows)
        for kind, volumes in self.maps.items():
            means = np.array([total / count for total, count in volumes.values()], np.float32)
            write_masked(detail_file(details, f"{kind}.nii.gz"), means, mask, affine)
            counts = [count for _, count in volumes.values()]
            description = {"Volumes": list(volumes), "MapsAveraged": counts}
            write_json(detail_file(details, f"{kind}.json"), description)
        write_csv(predictions, self.predictions, PREDICTION_COLUMNS)


def merge_parts(parts: Sequence[tuple[str, str]], roi: str, predictions: str, details: str) -> None:
    """Join the predictions and details of jobs that each decoded some of the folds."""
    volume, grid = read_volume(roi)
    merged = Outcome()
    for part_predictions, folder in parts:
        merged.predictions += read_csv(part_predictions)
        for name in detail_names(folder, ".csv"):
            merged.add_rows(name, read_csv(detail_file(folder, f"{name}.csv")))
        for kind in detail_names(folder, ".nii.gz"):
            about = read_json(detail_file(folder, f"{kind}.json"))
            means = read_masked(detail_file(folder, f"{kind}.nii.gz"), volume > 0)
            for entry in zip(about["Volumes"], means, about["MapsAveraged"], strict=True):
                merged.add_volume(kind, *entry)
    for rows in (merged.predictions, *merged.tables.values()):
        rows.sort(key=lambda row: int(row["fold"]))
    merged.summarise()
    merged.save(predictions, details, volume > 0, grid.affine)
