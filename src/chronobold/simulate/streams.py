"""Independent random streams, so that changing one part of a study leaves the rest as it was."""

import zlib

import numpy as np


def stream(seed: int, *keys: str | int) -> np.random.Generator:
    """The generator that `seed` and `keys` name, whatever else has been drawn."""
    numbers = tuple(zlib.crc32(key.encode()) if isinstance(key, str) else key for key in keys)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=numbers))
