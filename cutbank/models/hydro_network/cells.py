"""A sheet's headings and cells as they are compared, and faults that name them."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

from cutbank.errors import InputError
from cutbank.sheets import Sheet

BLANKS = ("", "na", "n/a", "-")


def key(name: str) -> str:
    """Letter case and the way accents are encoded do not count, and a space is an underscore."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())


def nearest(name: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """The end of a message about an unknown name."""
    by_key = {key(each): each for each in known}
    return "".join(f" Did you mean {by_key[near]!r}?" for near in get_close_matches(key(name), by_key, 1, likeness))


def without_unit(heading: str) -> tuple[str, str]:
    """`capacity (MW)` is the column `capacity`, and says that it is in MW."""
    found = re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", unicodedata.normalize("NFKC", heading))
    return (key(found[1]), found[2].strip()) if found else (key(heading), "")


def columns_of(sheet: Sheet, names: Iterable[str]) -> dict[str, int]:
    """Each column's place, by these names for the headings."""
    columns: dict[str, int] = {}
    for at, name in enumerate(names):
        if columns.setdefault(name, at) != at:
            raise InputError(f"{sheet.places[0]}: the column {sheet.headings[at]!r} is there twice.")
    return columns


def fault(sheet: Sheet, row: int, column: int | None, message: str) -> InputError:
    heading = "" if column is None else f", column {sheet.headings[column]!r}"
    return InputError(f"{sheet.places[row + 1]}{heading}: {message}")
