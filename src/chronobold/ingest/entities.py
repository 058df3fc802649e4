"""BIDS file names: their entities, and how labels compare."""

import re
from collections.abc import Collection, Mapping

Entities = Mapping[str, str]

# What tells one acquisition from another, in the specification's order. Every other entity tells
# apart versions of the same scans, which must never be both trained and tested on.
ACQUISITION = ("sub", "ses", "task", "acq", "ce", "dir", "run")
# Entities whose value is a number, so that `run-01` is `run-1`.
INDICES = frozenset({"run", "echo", "flip", "inv", "split", "chunk"})
# What a derivative adds to say where its voxels are.
GRID = ("space", "cohort", "res")


def _is_number(text: str) -> bool:
    return text.isascii() and text.isdigit()


def unpadded(label: str) -> str:
    return (label.lstrip("0") or "0") if _is_number(label) else label


def parse_entities(stem: str) -> dict[str, str] | None:
    """The entities of a name such as `sub-01_run-02`, or None if it is not of that form."""
    entities: dict[str, str] = {}
    for pair in stem.split("_") if stem else ():
        key, _, value = pair.partition("-")
        if not key.isalnum() or not value or key in entities:
            return None
        entities[key] = unpadded(value) if key in INDICES else value
    return entities


def acquisition(entities: Entities) -> tuple[str, ...]:
    return tuple(entities.get(key, "") for key in ACQUISITION)


def output_name(entities: Entities) -> str:
    """The stem of a run's outputs, which depends on no other run."""
    return "_".join(
        f"{key}-{re.sub(r'[^A-Za-z0-9+]', '+', entities[key])}"
        for key in ACQUISITION
        if key in entities
    )


def matching_labels(key: str, typed: str, known: Collection[str]) -> list[str]:
    """The `known` labels that a user may mean: `1`, `01` and `sub-01` all find `01`."""
    label = typed.strip().removeprefix(f"{key}-")
    if label in known:
        return [label]
    return sorted(each for each in known if unpadded(each) == unpadded(label))


def natural(text: str) -> tuple[list[str | int], str]:
    """A sort key under which 2 comes before 10."""
    parts = re.split(r"([0-9]+)", text)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], text
