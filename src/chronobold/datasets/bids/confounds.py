"""Choosing columns of an fMRIPrep confound table, by set or by name."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from chronobold.core.errors import InputError, suggestion
from chronobold.io.files import PathLike, read_sidecar, warn
from chronobold.io.limits import read_limited_table
from chronobold.io.tables import TextTable

N_ACOMPCOR = 6

_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_TISSUES = ("white_matter", "csf")
_FULL = ("", "_derivative1", "_power2", "_derivative1_power2")
# Signals, and the expansions of each.
_EXPANDED = {
    "motion": (_MOTION, _FULL[:1]),
    "motion_derivatives": (_MOTION, _FULL[:2]),
    "motion_24": (_MOTION, _FULL),
    "wm_csf": (_TISSUES, _FULL[:1]),
    "wm_csf_full": (_TISSUES, _FULL),
    "global_signal": (("global_signal",), _FULL[:1]),
    "global_signal_full": (("global_signal",), _FULL),
}
# The prefix of numbered columns.
_NUMBERED = {
    "acompcor": "a_comp_cor_",
    "acompcor_all": "a_comp_cor_",
    "tcompcor": "t_comp_cor_",
    "cosine": "cosine",
    "aroma": "aroma_motion_",
}
CONFOUND_SETS = (*_EXPANDED, *_NUMBERED)
_USUAL_COLUMNS = (*_MOTION, *_TISSUES, "global_signal", "framewise_displacement", "std_dvars")
# The columns' names before fMRIPrep 1.2.
_EARLY_NAMES = {
    **dict(zip(_MOTION, ("X", "Y", "Z", "RotX", "RotY", "RotZ"), strict=True)),
    "white_matter": "WhiteMatter",
    "global_signal": "GlobalSignal",
    "framewise_displacement": "FramewiseDisplacement",
    "std_dvars": "stdDVARS",
}
_EARLY_PREFIXES = {
    "a_comp_cor_": "aCompCor",
    "t_comp_cor_": "tCompCor",
    "aroma_motion_": "AROMAAggrComp",
}
_MOTION_NOISE = re.compile(r"motion(_derivatives|_24)?$|aroma|trans_|rot_?[xyz]|[xyz]$", re.I)
_DENOISED = re.compile(
    r"(?<!un)(?<!no)(?<!non)(?<!not)(aroma|denois|clean|regressed|resid|icafix|meica)", re.I
)


def is_denoised(desc: str) -> bool:
    """Whether an image's `desc`, such as `smoothAROMAnonaggr`, says that noise was removed."""
    return bool(_DENOISED.search(desc))


def warn_if_denoised(bold: PathLike, names: Sequence[str]) -> None:
    """The confound table describes a run as it was before it was denoised."""
    desc = re.search(r"_(?:desc|variant)-([^_]+)", os.path.basename(bold))
    if desc and is_denoised(desc[1]) and any(map(_MOTION_NOISE.match, names)):
        warn(
            bold,
            f"The image is denoised already ({desc[1]}), and regressing out motion that was "
            "measured before can put the noise back. Set preprocess.confounds to [].",
        )


def read_confound_table(path: PathLike, n_scans: int) -> TextTable:
    table = read_limited_table(path, (*_USUAL_COLUMNS, *_EARLY_NAMES.values()))
    table = replace(table, aliases=_EARLY_NAMES)
    if len(table.lines) != n_scans:
        raise InputError(
            path,
            f"It has {len(table.lines)} rows below its header, but the image has {n_scans} scans.",
            "Use the table that was made with this image. To drop first scans, leave both whole "
            "and set preprocess.censor_first_scans.",
        )
    return table


def _numbered(table: TextTable, prefix: str) -> list[str]:
    pattern = re.compile(
        rf"(?:{prefix}|{_EARLY_PREFIXES.get(prefix, prefix)})_?([0-9]+)", re.IGNORECASE
    )
    found = [match for match in map(pattern.fullmatch, table.names) if match]
    return [match[0] for match in sorted(found, key=lambda match: int(match[1]))]


def _of_combined_mask(table: TextTable, sidecar: PathLike | None, columns: list[str]) -> list[str]:
    """Older fMRIPrep numbers the components of all three masks in one series."""
    if sidecar is not None:
        about = read_sidecar(sidecar)
        entries = [about.get(column.lower()) for column in columns]
        masks = [entry.get("Mask") if isinstance(entry, dict) else None for entry in entries]
        if all(masks):
            return [name for name, mask in zip(columns, masks, strict=True) if mask == "combined"]
    if len(columns) <= N_ACOMPCOR or _numbered(table, "w_comp_cor_"):
        return columns
    raise InputError(
        table.path,
        "No JSON sidecar says which mask each a_comp_cor column comes from.",
        "Restore the sidecar, or name the columns in preprocess.confounds.",
    )


def _set_columns(table: TextTable, sidecar: PathLike | None, name: str) -> list[str]:
    if name in _EXPANDED:
        signals, expansions = _EXPANDED[name]
        missing = [signal for signal in signals if table.find(signal) is None]
        if not missing:
            return [signal + expansion for signal in signals for expansion in expansions]
    else:
        columns = _numbered(table, _NUMBERED[name])
        if name.startswith("acompcor"):
            columns = _of_combined_mask(table, sidecar, columns)
        if name == "acompcor" and 0 < len(columns) < N_ACOMPCOR:
            warn(table.path, f"It has only {len(columns)} of {N_ACOMPCOR} aCompCor components.")
        if columns:
            return columns[:N_ACOMPCOR] if name == "acompcor" else columns
        if name == "cosine":
            warn(table.path, "It has no cosine columns, as happens in a very short run.")
            return []
        missing = [_NUMBERED[name] + "*"]
    raise InputError(
        table.path,
        f"The confound set '{name}' needs columns that are missing: {', '.join(missing)}.",
        "Name other sets or columns in preprocess.confounds, or give [] for none.",
    )


def _values(table: TextTable, name: str) -> list[float]:
    """A column, or an expansion that the table lacks, computed as fMRIPrep defines it."""
    if table.find(name) is not None:
        return table.numbers(name)
    if name.endswith("_power2"):
        return [value * value for value in _values(table, name.removesuffix("_power2"))]
    signal = table.numbers(name.removesuffix("_derivative1"))
    return [math.nan, *(after - before for before, after in pairwise(signal))]


def _filled(table: TextTable, name: str, values: list[float]) -> list[float]:
    # A difference has no first value. nilearn repeats the second.
    if len(values) > 1 and math.isnan(values[0]):
        values[0] = values[1]
    if not any(map(math.isnan, values)):
        return values
    known = [value for value in values if not math.isnan(value)]
    if 2 * len(known) < len(values):
        raise InputError(
            table.path,
            f"The confound '{name}' is n/a in most scans.",
            "Leave it out of preprocess.confounds, or list the run under `exclude`.",
        )
    warn(table.path, f"The confound '{name}' is n/a in some scans, which get the column's mean.")
    mean = math.fsum(known) / len(known)
    return [mean if math.isnan(value) else value for value in values]


def select_confounds(
    table: TextTable, sidecar: PathLike | None, names: Sequence[str]
) -> tuple[list[str], list[list[float]]]:
    """`load_confounds` for a table that has been read already."""
    chosen: dict[int | str, str] = {}
    for name in names:
        if name not in CONFOUND_SETS and table.find(name) is None:
            raise InputError(
                table.path,
                f"'{name}' is neither a confound set nor a column.",
                suggestion(name, [*CONFOUND_SETS, *table.names]),
            )
        for column in _set_columns(table, sidecar, name) if name in CONFOUND_SETS else [name]:
            position = table.find(column)
            chosen.setdefault(column if position is None else position, column)
    columns = list(chosen.values())
    return columns, [_filled(table, name, _values(table, name)) for name in columns]


def load_confounds(
    table: PathLike, sidecar: PathLike | None, names: Sequence[str], n_scans: int
) -> tuple[list[str], list[list[float]]]:
    """The columns that `names` stand for, each once, and their values: (columns, scans).

    Values are finite, and neither centred nor scaled.
    """
    if not names:
        return [], []
    return select_confounds(read_confound_table(table, n_scans), sidecar, names)
