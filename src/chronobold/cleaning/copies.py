"""Finding one recording under two names, by the noise that only a copy shares.

The cleaned series are compared, so the file's format, compression, scale and offset do not matter.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError, raise_all
from chronobold.core.runs import RunKey
from chronobold.io.files import read_json
from chronobold.io.layout import SERIES, SIDECAR, run_files
from chronobold.io.matrices import StoredMatrix, mask_of

_VOXELS = 67  # a prime, so that they do not line up on the grid
_COMPONENTS = 12  # more than a task's responses usually span
_ALIKE = 0.6
_FEWEST_SCANS = 20
_OPENING_SCANS = 40


@dataclass(frozen=True, eq=False)
class Sample:
    """The `changes` (scans - 1, places) of some voxels, whose `places` on the grid may be -1."""

    name: str
    subject: str
    places: Array
    changes: Array

    @classmethod
    def of(cls, name: str, subject: str, series: StoredMatrix | Array, mask: Array) -> "Sample":
        """Each place goes to the voxel with the lowest hash, so masks that overlap mostly agree."""
        voxels = np.flatnonzero(mask)
        hashes = (voxels.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        order = np.argsort(hashes)
        slots, first = np.unique(voxels[order] % _VOXELS, return_index=True)
        columns = order[first]
        values = (
            series.select(columns)[:] if isinstance(series, StoredMatrix) else series[:, columns]
        )
        places = np.full(_VOXELS, -1)
        changes = np.zeros((len(values) - 1, len(places)), np.float32)
        places[slots], changes[:, slots] = voxels[columns], np.diff(values, axis=0)
        # A spike of motion moves every voxel, and would match any other run's spike.
        changes /= np.maximum(np.linalg.norm(changes, axis=0), 1e-30)
        if slots.size > 2:
            changes /= np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-30)
        return cls(name, subject, places, changes)


def _cosine(one: Array, other: Array) -> float:
    return float((one * other).sum() / max(np.linalg.norm(one) * np.linalg.norm(other), 1e-30))


def is_copy(one: Sample, other: Sample) -> bool:
    """Whether at least half of the shorter run recurs in the other, at any offset."""
    shared = (one.places == other.places) & (one.places >= 0)
    first, second = one.changes[:, shared], other.changes[:, shared]
    fewest = max(min(len(first), len(second)) // 2, _FEWEST_SCANS)
    if not shared.any() or min(len(first), len(second)) < fewest:
        return False
    size = len(first) + len(second)
    spectrum = np.fft.rfft(first, size, axis=0) * np.fft.rfft(second, size, axis=0).conj()
    lags = np.arange(fewest - len(second), len(first) - fewest + 1)
    lag = lags[np.fft.irfft(spectrum.sum(axis=1), size)[lags].argmax()]
    first, second = first[max(lag, 0) :], second[max(-lag, 0) :]
    first, second = first[: len(second)], second[: len(first)]
    if _cosine(first, second) < _ALIKE:
        return False
    # Runs of one design share their strong responses too. Those have few patterns, unlike noise.
    patterns = np.linalg.svd(first + second, full_matrices=False)[2]
    patterns = patterns[: min(_COMPONENTS, len(patterns) // 2)]
    likeness = _cosine(*(each - each @ patterns.T @ patterns for each in (first, second)))
    return likeness > (_ALIKE if shared.sum() >= 2 * _COMPONENTS else 0.98)


def _suspects(samples: Sequence[Sample], within_subjects: bool) -> Iterator[tuple[int, int]]:
    """Subjects have too many pairs of runs between them to try all, so those must open alike."""
    openings = np.zeros((len(samples), _OPENING_SCANS, _VOXELS), np.float32)
    for row, sample in zip(openings, samples, strict=True):
        row[: len(sample.changes)] = sample.changes[:_OPENING_SCANS]
    flat = openings.reshape(len(samples), -1)
    flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-30)
    alike = flat @ flat.T > _ALIKE / 3
    for i, j in itertools.combinations(range(len(samples)), 2):
        if within_subjects if samples[i].subject == samples[j].subject else alike[i, j]:
            yield i, j


def refuse_copies(
    cleaned: Sequence[str], keys: Sequence[RunKey], within_subjects: bool = True
) -> None:
    """`cleaned` holds the folders of the runs that `keys` name."""
    sidecars = run_files(cleaned, keys, SIDECAR)
    if "Digest" in read_json(sidecars[0]):  # betas, whose noise cannot be told from their signal
        digests = [read_json(path)["Digest"] for path in sidecars]
        firsts = {j: digests.index(digest) for j, digest in enumerate(digests)}
        return _refuse(keys, {j: i for j, i in firsts.items() if i < j})
    files = zip(keys, run_files(cleaned, keys, SERIES), strict=True)
    samples = [
        Sample.of(key.name, key.subject, StoredMatrix(series), mask_of(series))
        for key, series in files
    ]
    originals: dict[int, int] = {}
    for i, j in _suspects(samples, within_subjects):
        if j not in originals and is_copy(samples[i], samples[j]):
            originals[j] = i
    return _refuse(keys, originals)


def _refuse(keys: Sequence[RunKey], originals: dict[int, int]) -> None:
    raise_all(
        [
            InputError(
                keys[j].name,
                f"Its images are a copy of those of {keys[i].name}: even their noise is the "
                "same. The data would be counted twice, or tested on after being trained on.",
                "Put the right image in its place, or list one of the two under `exclude`.",
            )
            for j, i in originals.items()
        ]
    )
