"""SPM's first level: the betas of each session's conditions."""

import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from chronobold.core.errors import InputError
from chronobold.datasets.first_level.options import Beta
from chronobold.io.files import warn
from chronobold.io.matlab import Fields, read_struct

_FIELDS: Fields = {
    "xX": {"name": {}},
    "Vbeta": {"fname": {}},
    "xBF": {"name": {}, "UNITS": {}},
    "xY": {"RT": {}},
    "Sess": {"U": {"name": {}, "ons": {}, "dur": {}}},
}
#: The first basis function of a condition or of a modulator. Regressors have none.
_COLUMN = re.compile(r"Sn\((\d+)\) (.*)\*bf\(1\)")
_MODULATOR = re.compile(r".+x.+\^\d+")


def _field(spm: dict[str, Any], struct: str, name: str) -> Any:
    return spm[struct][0].get(name, []) if spm.get(struct) else []


def _listed(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(value)


def read_spm(path: str) -> list[Beta]:
    """Derivatives, modulators, Volterra terms, other regressors and constants are passed over."""
    spm = read_struct(path, "SPM", _FIELDS)
    columns = _listed(_field(spm, "xX", "name"))
    basis = _field(spm, "xBF", "name") or "hrf"
    if not basis.lower().startswith("hrf"):
        problem = f"Its basis set is '{basis}', so no single beta stands for a response."
        raise InputError(path, problem, "Estimate the model with the canonical HRF.")
    stored = [each.get("fname", "") for each in spm.get("Vbeta", ())]
    if stored and len(stored) != len(columns):
        problem = f"It lists {len(stored)} betas for the {len(columns)} columns of its design."
        raise InputError(path, problem, "Estimate the model again.")
    seconds = 1.0
    if _field(spm, "xBF", "UNITS") == "scans":
        seconds = float(next(iter(_field(spm, "xY", "RT")), np.nan))
    found = []
    for index, session, name, condition in _conditions(columns, spm.get("Sess", ())):
        onsets, durations = (np.multiply(condition.get(key, ()), seconds) for key in ("ons", "dur"))
        if "ons" in condition and not np.isfinite(condition["ons"]).any():
            warn(path, f"Session {session} has no event of '{name}', whose beta is passed over.")
            continue
        file = _beta_file(path, stored[index] if stored else "", index + 1)
        times = tuple(np.sort(onsets[np.isfinite(onsets)]).tolist())
        duration = float(np.nan_to_num(durations[0])) if len(durations) else 0.0
        found.append(Beta(name, file, 0, str(session), times, duration))
    if not found:
        problem = "It has no condition with events, as a first-level model would."
        raise InputError(path, problem, "Give the SPM.mat of a subject's own model.")
    return found


def _conditions(
    columns: Sequence[str], sessions: Sequence[dict[str, Any]]
) -> Iterator[tuple[int, int, str, dict[str, Any]]]:
    """Each condition's column, session, name and entry of `U`. Names may recur in a session."""
    waiting = [list(session.get("U", ())) for session in sessions]
    has_entries = any(waiting)
    for index, column in enumerate(columns):
        if not (match := _COLUMN.fullmatch(column)) or "*bf(" in match[2]:
            continue
        session, name = int(match[1]), match[2]
        if not has_entries:
            if not _MODULATOR.fullmatch(name):
                yield index, session, name, {}
            continue
        own = waiting[session - 1] if session <= len(waiting) else []
        if own and _listed(own[0].get("name", ()))[:1] == [name]:
            yield index, session, name, own.pop(0)


def _beta_file(model: str, stored: str, number: int) -> str:
    """Beside SPM.mat, wherever that was estimated. Files may have been converted since."""
    name = re.split(r"[\\/]", stored)[-1] or f"beta_{number:04d}.nii"
    stem = os.path.join(os.path.dirname(model), re.sub(r"\.(nii|img)(,\d+)?$", "", name))
    own = [os.path.join(os.path.dirname(model), name)]
    candidates = own + [stem + ending for ending in (".nii", ".nii.gz", ".img")]
    if found := next(filter(os.path.lexists, candidates), None):
        return found
    remedy = "Estimate the model, and keep its betas in the folder of SPM.mat."
    raise InputError(model, f"Its beta {name} is not beside it.", remedy)
