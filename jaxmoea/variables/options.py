"""The options of a `Choice` or an `Ordered`: their texts, their stored form, and finding the one that a cell means."""

import enum
import math
import re
from collections.abc import Iterable, Mapping, Set
from typing import Any

import jax
import numpy as np

from jaxmoea.base.text import as_number, folded, listed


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
        values: The options themselves.
        labels: Their texts, which differ.
        is_numeric: Whether all are numbers.
        codes: What a flat design holds for each: the option if all are numbers, and otherwise its index.
        array: The options as an array,
        cells: and as a table shows them, where an object is its label.
    """

    def __init__(self, kind: str, options: Any) -> None:
        if isinstance(options, str | bytes | Set | Mapping) or not isinstance(options, Iterable):
            raise TypeError(f"{kind} needs a list of options, such as ['steel', 'wood'], but got {options!r}.")
        options = options.tolist() if hasattr(options, "tolist") else options
        self.values = tuple(map(_python_scalar, options))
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

    @property
    def objects(self) -> list[Any]:
        """The options that a file cannot hold."""
        return [value for value in self.values if not _is_plain(value)]

    def find(self, cell: Any) -> int | None:
        """Return the index of the option that `cell` is, or that it reads as after a way through a text file."""
        cell = _python_scalar(cell)
        for i, value in enumerate(self.values):
            if value is cell:
                return i
        if (text := _label(cell)) in self._by_label:
            return self._by_label[text]
        alike = [i for i, label in enumerate(self.labels) if folded(label) == folded(text)]
        if not alike and (number := as_number(cell)) is not None:
            close = np.isclose(self._numbers, number, rtol=1e-6, atol=0)
            alike = np.flatnonzero(self._numbers == number if close.sum() > 1 else close).tolist()
        return alike[0] if len(alike) == 1 else None

    def __repr__(self) -> str:
        return listed(map(repr, self.cells.tolist()))
