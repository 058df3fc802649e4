"""An output folder in Python: its tables, maps and figures, each read when it is asked for."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from chronobold.core.errors import InputError, suggestion
from chronobold.io.files import PathLike
from chronobold.report import blocks as b
from chronobold.report.page import RECIPE, redrawn_sections
from chronobold.report.results import read_frame

_IMAGES = (".nii.gz", ".dscalar.nii", ".gii")
#: Folders whose images are no results.
_INPUTS = {"preprocess", "simulated", "analyses", "cleanings", "figures", "borrowing"}


class _OnDemand(Mapping[str, Any]):
    def __init__(self, sources: Mapping[str, Any], read: Callable[[Any], Any]) -> None:
        self._sources, self._read = sources, read

    def __getitem__(self, name: str) -> Any:
        if name not in self._sources:
            raise KeyError(f"There is no '{name}'. {suggestion(name, self._sources)}")
        return self._read(self._sources[name])

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __repr__(self) -> str:
        return repr(list(self._sources))


def _pictures(blocks: Sequence[b.Block]) -> Iterator[b.Picture]:
    for block in blocks:
        if isinstance(block, b.Picture):
            yield block
        elif isinstance(block, b.Folded):
            yield from _pictures(block.blocks)


class OpenedResults:
    """What `open_results` returns. Its docstring describes the mappings."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __repr__(self) -> str:
        return f"open_results({str(self.folder)!r})"

    @property
    def tables(self) -> Mapping[str, Any]:
        return _OnDemand(
            {path.stem: path for path in sorted(self.folder.glob("*.csv"))}, read_frame
        )

    @cached_property
    def maps(self) -> Mapping[str, Any]:
        import nibabel

        found = {}
        for parent, folders, names in os.walk(self.folder):
            folders[:] = sorted(name for name in folders if name not in _INPUTS and name[0] != ".")
            for name in sorted(name for name in names if name.endswith(_IMAGES)):
                found[Path(parent, name).relative_to(self.folder).as_posix()] = Path(parent, name)
        return _OnDemand(found, nibabel.load)

    @cached_property
    def figures(self) -> Mapping[str, Any]:
        if not (self.folder / "figures" / RECIPE).exists():
            remedy = "Run the workflow to its report, or open the files in figures/."
            raise InputError(self.folder, "It has no report that can be drawn again.", remedy)
        pictures = (p for own in redrawn_sections(self.folder) for p in _pictures(own.blocks))
        return _OnDemand({each.name: each for each in pictures}, lambda each: each.figure)

    @property
    def analyses(self) -> Mapping[str, Any]:
        folders = sorted(self.folder.glob("analyses/*/"))
        return _OnDemand({path.name: path for path in folders}, OpenedResults)


def open_results(folder: PathLike) -> OpenedResults:
    """Open an output folder of the workflow.

    Parameters
    ----------
    folder : str or path
        The config's `output_dir`.

    Returns
    -------
    OpenedResults
        It has four mappings. `tables` holds the top-level tables as data frames, by names such as
        "summary", with labels kept as text. `maps` holds nibabel images by their paths in the
        folder. `figures` holds the report's figures, drawn again with Matplotlib. `analyses` holds
        the same for each of several analyses, by its folder's name.

    Examples
    --------
    >>> import chronobold as cb
    >>> results = cb.open_results("results")  # doctest: +SKIP
    >>> results.figures["accuracy_roi-brain"].savefig("accuracy.pdf")  # doctest: +SKIP
    """
    path = Path(folder).expanduser()
    if not any(path.glob("*.csv")):
        raise InputError(path, "It holds no results.", "Give the config's `output_dir`.")
    return OpenedResults(path)
