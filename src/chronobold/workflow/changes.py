"""Why a finished job runs again, in words."""

import json
import os
from collections.abc import Mapping, Sequence

#: A config's values as text, by their dotted keys.
FlatConfig = dict[str, str]

_UNSET = "unset"
_LONGEST_VALUE = 60
_SECTION_DEPTH = 2  # a method, an ROI or an analysis has a key of two parts


def flattened(settings: Mapping[str, object], prefix: str = "") -> FlatConfig:
    flat: FlatConfig = {}
    for key, value in settings.items():
        if isinstance(value, Mapping) and value:
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            text = json.dumps(value, ensure_ascii=False).replace('"', "")
            flat[prefix + key] = text.removesuffix(".0") if isinstance(value, float) else text
    return flat


def _shortened(value: str) -> str:
    return value if len(value) <= _LONGEST_VALUE else value[:_LONGEST_VALUE] + "..."


def _absent_section(key: str, config: FlatConfig) -> str | None:
    """The outermost section around `key` that the `config` lacks, such as `methods.lsa`."""
    parts = key.split(".")
    for length in range(_SECTION_DEPTH, len(parts)):
        section = ".".join(parts[:length])
        if not any(each.startswith(f"{section}.") or each == section for each in config):
            return section
    return None


def changed_settings(before: FlatConfig, now: FlatConfig) -> list[str]:
    """Such as `preprocess.high_pass_s: 128 -> 64` and `methods.lsa was added`."""
    found = []
    for key in before | now:
        old, new = before.get(key, _UNSET), now.get(key, _UNSET)
        if old == new:
            continue
        if key not in before and (section := _absent_section(key, before)):
            found.append(f"{section} was added")
        elif key not in now and (section := _absent_section(key, now)):
            found.append(f"{section} was removed")
        else:
            found.append(f"{key}: {_shortened(old)} -> {_shortened(new)}")
    return list(dict.fromkeys(found))


def changed_files(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Both hold the digests of the user's files that a job reads, by name."""
    found = []
    for name in {**before, **now}:
        if name not in now:
            found.append(f"{name} is no longer read")
        elif name not in before:
            found.append(f"{name} is read now")
        elif before[name] != now[name]:
            found.append(f"{name} has changed")
    return found


def damage(names: Sequence[str], root: str) -> list[str]:
    """Of results, by their paths from `root`."""
    found = []
    for name in names:
        fate = "is not as it was written" if os.path.exists(f"{root}/{name}") else "was deleted"
        found.append(f"{name} {fate}")
    return found
