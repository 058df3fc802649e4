"""A fitted decoder on disk: a folder with JSON and plain arrays, and no pickle."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chronobold import __version__
from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.options import option
from chronobold.io.files import PathLike, atomic, read_json, write_json
from chronobold.methods.base import Decoder
from chronobold.methods.registry import METHODS, decoder_class

SAVABLE = (
    "`joint`, `time_domain` without a forest, and `lss`, `lsa`, `pattern`, `average`, "
    "`single_scan` and `spatiotemporal` with `logistic`, `svm`, `lda` or `ridge`"
)


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """Saved models, and their use on new data."""

    save: bool = option(
        False,
        "Also fit each linear method on all labelled runs, and save it for `chronobold predict`. "
        "`events.unknown` implies this.",
    )


def can_be_saved(decoder: object) -> bool:
    """A decoder needs `state()` and `restore(state)`, and may rule out some of its options.

    The state is a dict of arrays. Only its "weights" (..., features, outputs) may depend on the
    features, and the series must enter through their product with those weights alone.
    """
    is_ours = type(decoder).__module__.startswith("chronobold.")  # a model names no other code
    return is_ours and hasattr(decoder, "restore") and getattr(decoder, "can_be_saved", True)


FORMAT = "chronobold model"
#: Raise it whenever a decoder's state, or what the decoder does with it, changes.
#: Format 1 had no offsets. They are zero then, so those models predict as they did.
FORMAT_VERSION = 2
DESCRIPTION, ARRAYS = "model.json", "arrays.npz"


def state_of(decoder: Any) -> dict[str, Array]:
    if not can_be_saved(decoder):
        raise ValueError(f"This {type(decoder).__name__} cannot be saved. These can: {SAVABLE}.")
    if not hasattr(decoder, "classes_"):
        raise ValueError(f"This {type(decoder).__name__} is not fitted yet. Call fit first.")
    state = decoder.state() | {"offsets": decoder.offsets_}
    return {name: np.asarray(values) for name, values in state.items()}


def restored(decoder: Any, classes: Array, state: dict[str, Array]) -> Decoder:
    """The unfitted `decoder`, with this state."""
    decoder.classes_, decoder.n_features_in_ = classes, state["weights"].shape[-2]
    decoder.offsets_ = state.get("offsets", np.zeros(len(classes)))
    decoder.restore(state)
    return decoder


def save_model(decoder: Decoder, folder: PathLike) -> None:
    """Write a fitted decoder to disk, as JSON and plain arrays.

    Parameters
    ----------
    decoder : Decoder
        A fitted linear decoder. docs/models.md lists them; any other raises ValueError.
    folder : str or path
        It is made if need be. A model that is there is replaced.

    Examples
    --------
    >>> import numpy as np, chronobold as cb
    >>> rng = np.random.default_rng(0)
    >>> onsets = np.arange(10, 130, 10)  # seconds
    >>> runs = [cb.Run.from_arrays(rng.normal(size=(75, 20)), 2.0, onsets) for _ in range(3)]
    >>> labels = [rng.permutation(["face", "house"] * 6) for _ in runs]
    >>> cb.save_model(cb.LSS().fit(runs[:2], labels[:2]), "faces_model")
    """
    write_decoder(decoder, Path(folder), {})


def write_decoder(decoder: Decoder, folder: Path, more: dict[str, Any]) -> None:
    """`more` is added to the description."""
    state = state_of(decoder)
    path = f"{type(decoder).__module__}:{type(decoder).__qualname__}"
    kind = next((name for name, known in METHODS.items() if known == path), None)
    if kind is None:
        raise ValueError(
            f"{type(decoder).__name__} is no registered method, so could not be loaded."
        )
    options = {name: value for name, value in decoder.get_params().items() if name != "n_jobs"}
    description = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "chronobold_version": __version__,
        "type": kind,
        "options": options,
        "classes": decoder.classes_,
        "arrays": {name: values.shape for name, values in state.items()},
    }
    plain = json.loads(json.dumps(description | more, default=lambda value: value.tolist()))
    # The description goes first and comes back last, so a folder that has one is whole.
    (folder / DESCRIPTION).unlink(missing_ok=True)
    with atomic(folder / ARRAYS) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, values in state.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, values, allow_pickle=False)
    write_json(folder / DESCRIPTION, plain)


@contextmanager
def reading(folder: PathLike) -> Iterator[None]:
    """Report whatever goes wrong inside as a damaged model."""
    try:
        yield
    except InputError:
        raise
    except (
        OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        problem = f"The model is damaged or incomplete ({type(error).__name__}: {error})."
        raise InputError(folder, problem, "Copy the whole folder, or save it again.") from None


def read_description(folder: PathLike) -> dict[str, Any]:
    path = Path(folder, DESCRIPTION)
    with reading(folder):
        description = read_json(path) if path.is_file() else None
    if not isinstance(description, dict) or description.get("format") != FORMAT:
        remedy = "Give a folder that `models.save` or `save_model` wrote; models.csv lists them."
        raise InputError(folder, f"This is no saved model: it lacks our {DESCRIPTION}.", remedy)
    if (version := description.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            path,
            f"The model has format {version}, and this chronobold reads up to {FORMAT_VERSION}.",
            f"Use chronobold {description.get('chronobold_version')}, or save the model again.",
        )
    return description


def load_model(folder: PathLike) -> Decoder:
    """Read a decoder that predicts as the saved one did.

    Parameters
    ----------
    folder : str or path
        A folder that `save_model` or the workflow's `models.save` wrote. The features of the
        workflow's models are the voxels of their `voxels.nii.gz`, in the order of `volume[mask]`.

    Returns
    -------
    Decoder
        It keeps no training data, and so has no maps.

    Examples
    --------
    >>> import numpy as np, chronobold as cb
    >>> rng = np.random.default_rng(0)
    >>> onsets = np.arange(10, 130, 10)  # seconds
    >>> runs = [cb.Run.from_arrays(rng.normal(size=(75, 20)), 2.0, onsets) for _ in range(3)]
    >>> labels = [rng.permutation(["face", "house"] * 6) for _ in runs]
    >>> cb.save_model(cb.LSS().fit(runs[:2], labels[:2]), "faces_model")
    >>> cb.load_model("faces_model").predict(runs[2]).shape
    (12,)
    """
    description = read_description(folder)
    with reading(folder), open(Path(folder, ARRAYS), "rb") as stream:
        arrays = np.load(stream, allow_pickle=False)
        state = {name: arrays[name] for name in description["arrays"]}
        if {name: list(values.shape) for name, values in state.items()} != description["arrays"]:
            raise ValueError(f"{ARRAYS} does not belong to {DESCRIPTION}")
        decoder = decoder_class(description["type"])(**description["options"])
        return restored(decoder, np.array(description["classes"]), state)
