"""FSL's first level: the parameter estimates of a FEAT folder's explanatory variables (EVs)."""

import os
import re
from collections.abc import Mapping

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.datasets.first_level.options import Beta
from chronobold.io.files import read_text, warn

_SETTING = re.compile(r'^\s*set\s+fmri\(([\w.]+)\)[ \t]+"?(.*?)"?\s*$', re.MULTILINE)
_THREE_COLUMNS, _INTERACTION, _VOXELWISE, _EMPTY = 3, 4, 9, 10
#: `convolve` is 0 for none, up to this for one response function, and above it for a basis set.
_LAST_RESPONSE = 3


class _Design:
    def __init__(self, path: str) -> None:
        self.path = path
        self.settings: Mapping[str, str] = dict(_SETTING.findall(read_text(path)))

    def number(self, name: str, default: int | None = None) -> int:
        try:
            return int(self.settings.get(name, default))  # type: ignore[arg-type]
        except (TypeError, ValueError):
            problem = f"It has no number for fmri({name})."
            raise InputError(self.path, problem, "Give the design.fsf that FEAT wrote.") from None


def read_feat(path: str) -> list[Beta]:
    """Derivatives, empty EVs, modulators, confounds and motion parameters are passed over."""
    folder = os.path.dirname(path) if path.endswith(".fsf") else path
    design = _Design(os.path.join(folder, "design.fsf"))
    if design.number("level", 1) != 1:
        problem = "It is a higher-level analysis, which has no estimates of single runs."
        raise InputError(folder, problem, "Give each run's first-level folder.")
    if design.number("mc", 0) and not design.number("alternateReference_yn", 0):
        warn(
            design.path,
            "FEAT aligned the run to a scan of its own, so the runs' voxels correspond only if the "
            "runs had been aligned with each other before.",
        )
    found, column = [], 1
    evs = range(1, design.number("evs_orig") + 1)
    is_convolved = any(design.number(f"convolve{ev}", 1) for ev in evs)
    for ev in evs:
        name = design.settings.get(f"evtitle{ev}") or f"ev{ev}"
        shape, response = design.number(f"shape{ev}", 0), design.number(f"convolve{ev}", 1)
        events = _events(folder, design, ev) if shape == _THREE_COLUMNS else None
        if response > _LAST_RESPONSE:
            warn(
                design.path, f"The EV '{name}' has a basis set and no single beta, and is no trial."
            )
        elif shape == _EMPTY or (events is not None and not len(events)):
            warn(design.path, f"The EV '{name}' is empty, and is no trial.")
        elif events is not None and np.ptp(events[:, 2]):
            warn(design.path, f"The EV '{name}' has unequal weights, and counts as a modulator.")
        elif shape not in (_INTERACTION, _VOXELWISE) and (response or not is_convolved):
            onsets = () if events is None else tuple(events[:, 0].tolist())
            duration = 0.0 if events is None else float(events[0, 1])
            found.append(Beta(name, _estimate(folder, column), 0, "", onsets, duration))
        is_set = response > _LAST_RESPONSE
        column += (
            design.number(f"basisfnum{ev}") if is_set else 1 + design.number(f"deriv_yn{ev}", 0)
        )
    if column - 1 != (count := design.number("evs_real", column - 1)):
        problem = f"Its EVs and their derivatives make {column - 1} columns, and it states {count}."
        raise InputError(design.path, problem, "Give the design.fsf that FEAT wrote.")
    return found


def _events(folder: str, design: _Design, ev: int) -> Array | None:
    """Onset, duration and weight (events, 3), from FEAT's copy of the file or from the original."""
    copy = os.path.join(folder, "custom_timing_files", f"ev{ev}.txt")
    path = next(filter(os.path.isfile, (copy, design.settings.get(f"custom{ev}", ""))), None)
    if path is None:
        return None
    try:
        cells = read_text(path).split() if os.path.getsize(path) else []
        events = np.array(cells, float).reshape(-1, 3)
    except ValueError:
        problem = "It does not have three columns of numbers."
        raise InputError(path, problem, "Restore the file that FEAT read.") from None
    events = events[np.isfinite(events).all(axis=1) & (events[:, 2] != 0)]
    return np.asarray(events[np.argsort(events[:, 0], kind="stable")])


def _estimate(folder: str, column: int) -> str:
    stem = os.path.join(folder, "stats", f"pe{column}")
    candidates = [stem + ending for ending in (".nii.gz", ".nii", ".img", ".img.gz")]
    if found := next(filter(os.path.lexists, candidates), None):
        return found
    raise InputError(
        folder, f"It has no stats/pe{column}.nii.gz.", "Let FEAT finish its statistics."
    )
