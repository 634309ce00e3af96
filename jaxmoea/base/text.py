"""Reading what people type, and listing things in messages."""

import itertools
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)")
_INVISIBLE = re.compile("^ï»¿|[\ufeff\u200b-\u200f]")  # The first is a byte-order mark, read in a code page.


def folded(text: Any) -> str:
    """Return text without its case, the space around it, or the apostrophe that keeps it text in a spreadsheet."""
    plain = unicodedata.normalize("NFKC", _INVISIBLE.sub("", str(text)))
    return " ".join(plain.split()).removeprefix("'").casefold()


def as_number(cell: Any) -> float | None:
    """Return the number that a cell holds, as such or as text; or None."""
    if isinstance(cell, numbers.Real | np.bool_):
        return float(cell)
    text = folded(cell).replace("\u2212", "-")
    return float(text) if _NUMBER.fullmatch(text) else None


def is_blank(cell: Any) -> bool:
    """Return whether a cell is None, NaN, or text with nothing to see."""
    return cell is None or (isinstance(cell, float) and cell != cell) or (isinstance(cell, str) and not folded(cell))


def listed(items: Iterable[Any], most: int = 10) -> str:
    """Return the first few items, and how many more there are."""
    rest = iter(items)
    first = ", ".join(map(str, itertools.islice(rest, most)))
    return first + (f" and {n_more} more" if (n_more := sum(1 for _ in rest)) else "")
