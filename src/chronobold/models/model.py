"""A model of images: a decoder, its voxels, and how its training runs were read and cleaned."""

import hashlib
import itertools
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from chronobold.arrays import Array
from chronobold.decoders.base import Decoder
from chronobold.errors import InputError
from chronobold.ingest.options import EventOptions
from chronobold.io.files import PathLike
from chronobold.io.nifti import Grid, iter_volumes, read_volume, write_image
from chronobold.models.store import load_model, read_description, reading, write_decoder
from chronobold.preprocess.options import PreprocessOptions

VOXELS, BRAIN = "voxels.nii.gz", "brain_mask.nii.gz"


@dataclass(frozen=True, kw_only=True)
class Training:
    """What a model was trained on, in the form that its description holds.

    `entities` chose among each run's images. `shape` and `affine` are those images' grid, before
    any downsampling. `runs` holds each run's `image_digest` by its name.
    """

    method: str
    roi: str
    subjects: list[str]
    runs: dict[str, str]
    simulated: bool
    from_derivative: bool
    entities: dict[str, str]
    shape: list[int]
    affine: list[list[float]]
    trs_s: list[float]
    median_duration_s: float
    features: dict[str, Any]
    events: EventOptions
    preprocess: PreprocessOptions

    @classmethod
    def from_dict(cls, given: dict[str, Any]) -> "Training":
        events, cleaning = EventOptions(**given["events"]), PreprocessOptions(**given["preprocess"])
        return replace(cls(**given), events=events, preprocess=cleaning)

    @property
    def grid(self) -> Grid:
        return Grid(tuple(self.shape), np.array(self.affine))


@dataclass(frozen=True, eq=False)
class Model:
    """The decoder's features are the voxels of the mask `voxels` (x, y, z), in C order.

    `brain_mask` is the file that took the place of each run's own mask in the training, if any.
    """

    decoder: Decoder
    voxels: Array
    affine: Array
    training: Training
    brain_mask: str | None = None

    def save(self, folder: PathLike) -> None:
        write_image(Path(folder, VOXELS), self.voxels, self.affine)
        if self.brain_mask:
            from chronobold.preprocess.masks import read_mask

            grid = self.training.grid
            write_image(Path(folder, BRAIN), read_mask(self.brain_mask, grid), grid.affine)
        more = {"training": asdict(self.training), "has_brain_mask": bool(self.brain_mask)}
        write_decoder(self.decoder, Path(folder), more)

    @classmethod
    def load(cls, folder: PathLike) -> "Model":
        description, decoder = read_description(folder), load_model(folder)
        if "training" not in description:
            raise InputError(
                folder,
                "The model was fitted on arrays, so it knows neither a grid nor a cleaning.",
                "Use it from Python, with `chronobold.load_model`.",
            )
        with reading(folder):
            voxels, grid = read_volume(Path(folder, VOXELS))
            if np.count_nonzero(voxels) != decoder.n_features_in_:
                raise ValueError(f"{VOXELS} does not have a voxel for each weight")
            brain = str(Path(folder, BRAIN)) if description["has_brain_mask"] else None
            training = Training.from_dict(description["training"])
        return cls(decoder, voxels > 0, grid.affine, training, brain)


def image_digest(path: PathLike) -> str:
    """Tells a run by its first scans, under any name and compression."""
    digest = hashlib.sha256()
    for volume in itertools.islice(iter_volumes(path), 5):
        digest.update(volume.astype("<f4").tobytes())
    return digest.hexdigest()[:16]
