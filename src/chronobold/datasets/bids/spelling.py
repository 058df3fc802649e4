"""When two spellings are one label.

Programs respell labels: pandas writes `1` as `1.0` beside an empty cell, and a spreadsheet turns
`01` into `1` and `True` into `TRUE`. Some such pairs always mean the same. Others are equal as
numbers but may be different codes (`1.1` and `1.10`), and are taken to be so in a file with both.
`True` equals 1 and `False` 0 in that way.

Labels that only look alike, such as `face` and `face.`, are never merged. They are warned of.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal

NO_LABEL = "n/a"
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_WHOLE = re.compile(r"(-?[0-9]+)[.,]0{1,2}|(-?[0-9]+)\.0+")
# An exponent needs its sign, because `1e2` is as likely a code. `1,000` could be either number.
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+|[0-9]+,[0-9]{1,2})([eE][-+][0-9]{1,3})?")
#: What programs write for a missing value, in lower case.
MISSING = frozenset({"na", "nan", "<na>", "#n/a", "null"})
_TRUTH_VALUES = {"true": Decimal(1), "false": Decimal(0)}
_ANSWERS = {"yes": "true", "no": "false"}
#: Cyrillic and Greek letters that pass for Latin ones as capitals or as small letters.
_TWINS = str.maketrans("авекмнорстухіѕјαβεζηικμνορτυχ", "abekmhopctyxisjabezhikmnoptyx")
_MARKS = str.maketrans("‐‑‒–—−‘’“”\\", "------''\"\"/")
_ACCENTS = re.compile("[\u0300-\u036f\ufe00-\ufe0f]")  # and variation selectors
# Signs tell labels apart (CS+ and CS-, tilt-45 and tilt45), as does any mark between digits.
_SEPARATORS = re.compile(r"\s|(?<=[^\W\d])_|(?<=\w)[-_](?=[^\W\d])")
_MARKUP = re.compile(r"\x1b\[[0-9;]*m|</?(b|i|u|p|br|em|span|strong) ?/?>")
_WRAPPED = re.compile(r"b'(.+)'|\[(.+)\]|\((.+)\)|\{(.+)\}|\*\*(.+)\*\*")
_STRAY_MARKS = ".,;:!?'\"`´_。、"


def tidy_label(text: str) -> str:
    """A label without the spaces around it, and with accents in one Unicode form."""
    label = unicodedata.normalize("NFC", text.strip())
    return NO_LABEL if label.casefold() in ("", NO_LABEL) else label


def _plain(label: str) -> str:
    """Shared by spellings that always mean the same."""
    label = label.translate(_INVISIBLE).strip()
    if label.casefold() in ("true", "false"):
        return label.casefold()
    whole = _WHOLE.fullmatch(label.replace("−", "-"))
    return whole[1] or whole[2] if whole else label


def _value(label: str) -> str | Decimal:
    """Shared by spellings of one number too."""
    plain = _plain(label).replace("−", "-")
    if plain in _TRUTH_VALUES:
        return _TRUTH_VALUES[plain]
    return Decimal(plain.replace(",", ".")) if _NUMBER.fullmatch(plain) else plain


def is_number(label: str) -> bool:
    return isinstance(_value(label), Decimal) and _plain(label) not in _TRUTH_VALUES


def always_same(label: str, other: str) -> bool:
    return _plain(label) == _plain(other)


def _grouped(labels: Iterable[str], key: Callable[[str], object]) -> dict[object, list[str]]:
    """Each group starts with its shortest spelling."""
    groups: dict[object, list[str]] = {}
    for label in sorted(set(labels), key=lambda each: (len(each), each)):
        groups.setdefault(key(label), []).append(label)
    return groups


def respell(labels: Collection[str], listed: Collection[str]) -> dict[str, str]:
    """For each label of one file, the `listed` label that it is, or else one spelling of its own.

    A label that is listed as it stands keeps its spelling.
    """
    listed_plain, listed_value = _grouped(listed, _plain), _grouped(listed, _value)
    own_plain = _grouped(labels, _plain)
    codes = _grouped((group[0] for group in own_plain.values()), _value)
    spelt = {}
    for label in set(labels):
        same, equal = listed_plain.get(_plain(label)), listed_value.get(_value(label), [])
        if same:
            spelt[label] = label if label in same else same[0]
        elif len(equal) == 1 and len(codes[_value(label)]) == 1:
            spelt[label] = equal[0]
        else:
            spelt[label] = own_plain[_plain(label)][0]
    return spelt


def same_labels(files: Collection[Collection[str]]) -> list[list[str]]:
    """The labels of several files in groups that are one label, the shortest spelling first."""
    apart = {
        value
        for labels in set(map(frozenset, files))
        for value, codes in _grouped(map(_plain, labels), _value).items()
        if len(codes) > 1
    }
    everything = (label for labels in files for label in labels)
    groups = _grouped(
        everything, lambda each: _plain(each) if _value(each) in apart else _value(each)
    )
    return sorted(groups.values())


def equal_numbers(labels: Collection[str]) -> list[list[str]]:
    """The groups of several labels that have one value."""
    return [group for group in _grouped(labels, _value).values() if len(group) > 1]


def _unwrapped(label: str) -> str:
    """Without what a program left around it, or made of it by mistaking UTF-8 for Windows-1252."""
    with suppress(UnicodeError):
        label = label.encode("cp1252").decode("utf-8")
    label = _MARKUP.sub("", label)
    wrapped = _WRAPPED.fullmatch(label)
    return wrapped[wrapped.lastindex or 0] if wrapped else label


def appearance(label: str) -> str | Decimal:
    """Shared by labels that a reader would take for one, or that two programs write for one."""
    text = _ACCENTS.sub("", unicodedata.normalize("NFKD", _unwrapped(label))).casefold()
    text = "".join(char for char in text if unicodedata.category(char) not in ("Cf", "Cc"))
    text = text.translate(_TWINS).translate(_MARKS).strip()
    if not is_number(text):
        text = _SEPARATORS.sub("", text).strip(_STRAY_MARKS) or text
    if text in MISSING:
        return NO_LABEL
    return _value(_ANSWERS.get(text, text))


def look_alikes(labels: Iterable[str]) -> list[list[str]]:
    """The groups of several labels that have one `appearance`."""
    return [group for group in _grouped(labels, appearance).values() if len(group) > 1]


def quoted(labels: Iterable[str]) -> str:
    """Labels for a message. One that could pass for another is also given with escapes."""
    shown = []
    for label in labels:
        is_plain = label.isascii() or not label.isprintable()  # `repr` escapes the latter
        shown.append(repr(label) if is_plain else f"{label!r} ({label!a})")
    return " and ".join(shown)


def mistyped(labels: Collection[str], known: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each label with a `known` one from which a single slip among its letters makes it."""
    by_remainder: dict[str, list[str]] = {}
    for name in sorted(known):
        for remainder in _without_a_letter(name):
            by_remainder.setdefault(remainder, []).append(name)
    for label in sorted(labels):
        near = [name for each in _without_a_letter(label) for name in by_remainder.get(each, ())]
        near = [name for name in near if _is_one_slip(label.casefold(), name.casefold())]
        if near:
            yield label, min(near)


def _without_a_letter(label: str) -> set[str]:
    """The label itself too. Short labels and sentences differ by one letter on purpose."""
    text = label.casefold()
    if not 3 <= len(text) <= 40:
        return set()
    letters = [index for index, char in enumerate(text) if char.isalpha()]
    return {text, *(text[:index] + text[index + 1 :] for index in letters)}


def _is_one_slip(one: str, other: str) -> bool:
    """A letter left out, added, replaced, or exchanged with its neighbour."""
    if max(len(one), len(other)) < 4:
        return False
    while one and one[:1] == other[:1]:
        one, other = one[1:], other[1:]
    is_exchanged = one[:2] == other[:2][::-1] and one[2:] == other[2:]
    return is_exchanged or one[1:] == other[1:] or one[1:] == other or one == other[1:]
