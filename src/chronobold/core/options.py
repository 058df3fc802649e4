"""How a setting is declared.

Settings are plain dataclass fields, next to the code that uses them. The `workflow` layer validates
them with pydantic, so jobs need not import it. The option reference and `help()` are made of them.
A rule that ties several fields together goes in `__post_init__` and raises `ValueError`.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, field, fields
from typing import Annotated, Any

from annotated_types import Ge, Gt, Le

Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Fraction = Annotated[float, Gt(0), Le(1)]
Count = Annotated[int, Ge(1)]
Natural = Annotated[int, Ge(0)]

# Whatever sets a size has an upper limit, so that a slip of the keyboard is refused at once.
#: A time after an event's onset, and a length of time, in seconds.
Seconds = Annotated[float, Ge(-600), Le(600)]
Duration = Annotated[float, Gt(0), Le(600)]
Permutations = Annotated[int, Ge(0), Le(100_000)]
Trees = Annotated[int, Ge(1), Le(100_000)]
#: The jobs that share one piece of work.
Parts = Annotated[int, Ge(1), Le(1000)]

#: The values that other keys of its section must have for an option to count. With no values, the
#: key must be set.
Needs = Mapping[str, Sequence[object]]


def option(
    default: Any, doc: str, *, needs: Needs | None = None, stages: Sequence[str] = ()
) -> Any:
    """A dataclass field that is a key of the config, such as an option of your own decoder.

    Parameters
    ----------
    default : object
        Its value where the config gives none. The field's annotation says what it may be.
    doc : str
        What it means, for `help()`, the option reference and error messages.
    needs : mapping, optional
        The values that other keys of its section must have for it to count.
    stages : sequence of str, default=()
        The stages that it governs, by default the same as its section.

    Examples
    --------
    >>> import chronobold as cb
    >>> cb.option(1.0, "Softens the probabilities.").default
    1.0
    """
    metadata = {"doc": doc, "needs": needs or {}, "stages": tuple(stages)}
    if type(default).__hash__ is None:
        return field(default_factory=lambda: copy.deepcopy(default), metadata=metadata)
    return field(default=default, metadata=metadata)


def documented_fields(section: type) -> list[Field[Any]]:
    """The fields that a user may set."""
    return [option_field for option_field in fields(section) if "doc" in option_field.metadata]


def default_of(each: Field[Any]) -> Any:
    return each.default_factory() if each.default_factory is not MISSING else each.default
