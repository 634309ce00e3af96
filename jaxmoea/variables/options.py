"""The options of a `Choice` or an `Ordered`: their texts, their stored form, and finding the one that a cell means."""

import enum
import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Set, Sized
from typing import Any

import jax
import numpy as np

from jaxmoea.base import limits
from jaxmoea.base.text import as_number, folded, is_blank, listed

_READ_AS_BLANK = {
    *("#N/A", "#N/A N/A", "#NA", "<NA>", "N/A", "NA", "n/a", "NULL", "null", "None"),
    *("NaN", "-NaN", "nan", "-nan", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"),
}
"""The texts that `pandas.read_csv` takes for a missing value."""


class Label(str):
    """Stands in for an option of which a file holds only the text."""


def stored_form(value: Any) -> Any:
    """Return JSON for plain data. Any other object is stored as its label."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (tuple, list):
        return {type(value).__name__: [stored_form(item) for item in value]}
    if type(value) is dict:
        return {"dict": [[stored_form(key), stored_form(item)] for key, item in value.items()]}
    return {"label": _label(value)}


def from_stored(form: Any) -> Any:
    """Return what `stored_form` stored."""
    if not isinstance(form, dict):
        return form
    ((kind, content),) = form.items()
    if kind == "dict":
        return {from_stored(key): from_stored(item) for key, item in content}
    return Label(content) if kind == "label" else {"tuple": tuple, "list": list}[kind](map(from_stored, content))


def _label(value: Any) -> str:
    """Return a text that is the same in every process."""
    name = value.name if isinstance(value, enum.Enum) else getattr(value, "__name__", None)
    return name if isinstance(name, str) else re.sub(r"(?<=\S) at 0x[0-9a-fA-F]+(?=>)", "", str(value))


def _python_scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray | jax.Array) and value.ndim == 0 else value


def _is_plain(value: Any) -> bool:
    if type(value) in (tuple, list, dict):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    return value is None or type(value) in (bool, int, float, str)


def _objects(values: Iterable[Any]) -> np.ndarray:
    return np.fromiter(values, object)


class Options:
    """A checked list.

    Attributes:
        values: The options themselves. Only the first `n_offered` are searched; old rows may hold the dropped ones.
        labels: Their texts, which differ.
        is_numeric: Whether all are numbers.
        codes: What a flat design holds for each: the option if all are numbers, and otherwise its index.
        array: The options as an array,
        cells: and as a table shows them, where an object is its label.
    """

    def __init__(self, kind: str, options: Any, dropped: Iterable[Any] = ()) -> None:
        if isinstance(options, str | bytes | Set | Mapping) or not isinstance(options, Iterable):
            raise TypeError(f"{kind} needs a list of options, such as ['steel', 'wood'], but got {options!r}.")
        if not isinstance(options, Sized):
            options = list(itertools.islice(options, limits.MOST["options"] + 1))
        limits.check(kind, len(options), "options")
        options = options.tolist() if hasattr(options, "tolist") else options
        self.values, self.n_offered = tuple(map(_python_scalar, [*options, *dropped])), len(options)
        if not self.values:
            raise ValueError(f"{kind} got an empty list. Give it at least one option, or remove the variable.")
        if any(isinstance(value, float) and math.isnan(value) for value in self.values):
            raise ValueError(f"{kind} got NaN as an option, which equals nothing. Use None in its place.")
        self.is_numeric = all(type(value) in (bool, int, float) for value in self.values)
        self.labels = self._distinct_labels(kind)
        self.codes = np.array(self.values if self.is_numeric else range(len(self.values)), np.float64)
        self.array = np.array(self.values) if self.is_numeric else _objects(self.values)
        texts = (value if _is_plain(value) else label for value, label in zip(self.values, self.labels, strict=True))
        self.cells = self.array if self.is_numeric else _objects(texts)
        self._by_label = {label: i for i, label in enumerate(self.labels)}
        self._numbers = np.array([as_number(value) for value in self.values], np.float64)

    def _distinct_labels(self, kind: str) -> tuple[str, ...]:
        labels: dict[str, int] = {}
        seen: set[Any] = set()
        for i, value in enumerate(self.values):
            label, same = _label(value), float(value) if self.is_numeric else id(value)
            if same in seen or (label in labels and _is_plain(value)):
                raise ValueError(f"{kind} got the option {value!r} twice, or two that read alike. List each once.")
            seen.add(same)
            labels[f"{label} #{i}" if label in labels else label] = i
        return tuple(labels)

    def stored(self) -> list[Any]:
        """Return JSON, from which `from_stored` gives each option back, or its label."""
        pairs = zip(self.values, self.labels, strict=True)
        return [stored_form(value) if _is_plain(value) else {"label": label} for value, label in pairs]

    @functools.cached_property
    def objects(self) -> dict[int, Any]:
        """The options that a file cannot hold, by their indices."""
        return {i: value for i, value in enumerate(self.values) if not _is_plain(value)}

    @functools.cached_property
    def blanks(self) -> list[int]:
        """The options that pandas writes as an empty cell."""
        return [i for i, value in enumerate(self.values) if value is None or self.labels[i] == ""]

    @functools.cached_property
    def _lost(self) -> list[int]:
        return sorted({*self.blanks, *(self._by_label[text] for text in _READ_AS_BLANK & self._by_label.keys())})

    @functools.cached_property
    def has_numbers(self) -> bool:
        """Whether any option reads as a number."""
        return not np.isnan(self._numbers).all()

    def exactly(self, cell: Any) -> list[int]:
        """Return the index of the option that `cell` is, or whose text it has, if there is one."""
        own = [i for i, value in self.objects.items() if value is cell]
        return own or ([self._by_label[text]] if (text := _label(cell)) in self._by_label else [])

    def find(self, cell: Any, is_parsed: bool = False) -> list[int]:
        """Return the indices of all options that `cell` may stand for.

        If it `is_parsed` from a text file, then a number, a bool or a blank may have been any of several texts.
        """
        cell = _python_scalar(cell)
        own, is_number = self.exactly(cell), type(cell) in (int, float)
        is_lossy = cell is None or type(cell) in (bool, int, float) or (type(cell) is str and not cell)
        if own and not (is_lossy and (is_parsed or type(cell) is not type(self.values[own[0]]))):
            return own
        if is_blank(cell):
            return self._lost if is_number else self.blanks
        text = folded(_label(cell))
        alike = [] if is_number else [i for i, label in enumerate(self.labels) if folded(label) == text]
        if alike or (number := as_number(cell)) is None:
            return alike
        same = self._numbers == number
        return np.flatnonzero(same if same.any() else np.isclose(self._numbers, number, rtol=1e-6, atol=0)).tolist()

    def __repr__(self) -> str:
        return listed(map(repr, self.cells[: self.n_offered].tolist()))
