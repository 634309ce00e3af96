"""Reading a pandas frame by the names of its columns, as people save their sheets."""

import difflib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmoea.base.text import folded, listed
from jaxmoea.variables.kind import Field
from jaxmoea.variables.layout import Layout

_NUMBERS = Field(())
_READ_AS_BLANK = ("na", "n/a", "none", "null", "nan")


def as_frame(value: Any) -> Any:
    """Return `value` if it is a pandas frame, a frame of one row for a labelled series, and otherwise None."""
    if not hasattr(value, "iloc"):
        return None
    if value.ndim == 2:
        return value
    return value.to_frame().T if any(isinstance(label, str) for label in value.index) else None


def _is_blank(column: Any) -> np.ndarray:
    blank = column.isna().to_numpy(bool)
    if column.dtype.kind in "biuf":
        return blank
    return blank | np.array([isinstance(cell, str) and not folded(cell) for cell in column.tolist()], bool)


class Sheet:
    """A frame without its wholly empty rows.

    Args:
        name: The argument that it came in, for errors.
        frame: The frame.
        known: The names of all the problem's columns. A header that is one of them is never taken for another.

    Attributes:
        rows: The rows' labels.
    """

    def __init__(self, name: str, frame: Any, known: Sequence[str]) -> None:
        self._name, self._known, self._index = name, set(known), frame.index
        columns = [(label, frame.iloc[:, j]) for j, label in enumerate(frame.columns)]
        headers = {folded(label) for label in frame.columns}
        levels = [(label, j) for j, label in enumerate(frame.index.names) if label is not None]
        columns[:0] = [(k, frame.index.get_level_values(j).to_series()) for k, j in levels if folded(k) not in headers]
        blank = np.array([_is_blank(column) for _, column in columns], bool).reshape(len(columns), len(frame))
        filled = ~blank.all(axis=0)
        self._frame, self.rows = frame.iloc[filled], frame.index[filled].tolist()
        self._labels = [str(label) for label, _ in columns]
        self._columns, self._blank = [column.iloc[filled] for _, column in columns], blank[:, filled]
        self._places: dict[str, list[int]] = {}
        for j, label in enumerate(self._labels):
            self._places.setdefault(folded(label), []).append(j)

    def _matches(self, wanted: str) -> list[int]:
        places = self._places.get(folded(wanted), [])
        return [j for j in places if self._labels[j] == wanted or self._labels[j] not in self._known]

    def has(self, wanted: str) -> bool:
        """Return whether there is such a column, whatever its case and the space around it."""
        return bool(self._matches(wanted))

    def resembling(self, wanted: str) -> str | None:
        """Return a header that names no column of the problem, and looks like a mistake for this one."""
        key, taken = folded(wanted), {folded(name) for name in self._known}
        spare = {text: self._labels[places[0]] for text, places in self._places.items() if text not in taken}
        close = [text for text in spare if re.fullmatch(rf"{re.escape(key)} ?[(\[/].*", text)]
        return next((spare[text] for text in close or difflib.get_close_matches(key, spare, 1, 0.8)), None)

    def _place(self, wanted: str) -> int:
        places = self._matches(wanted)
        if not places:
            raise ValueError(
                f"{self._name} has no column {wanted!r}: its columns are {listed(map(repr, self._labels))}. "
                + self._why_missing(wanted)
            )
        places += self._matches(f"{wanted}.1") if f"{wanted}.1" not in self._known else []  # As read_csv renames it.
        if len(places) > 1:
            raise ValueError(
                f"{self._name} has the column {wanted!r} twice, as {listed(repr(self._labels[j]) for j in places)}. "
                "Remove or rename one."
            )
        self._check_aligned()
        return places[0]

    def _why_missing(self, wanted: str) -> str:
        def holds(text: Any) -> bool:
            return folded(wanted) in (part.strip('" ') for part in re.split(r"[;,\t|]", str(text).casefold()))

        for label in filter(holds, self._labels):
            separator = max(";,\t|", key=label.count)
            return f"The header was not split into columns. Read the file with sep={separator!r}."
        for number, row in enumerate(self.rows[:20]):
            labels = row if isinstance(row, tuple) else (row,)
            if any(map(holds, [*labels, *(column.iloc[number] for column in self._columns)])):
                place = f"row {row}" if isinstance(row, int) else "a row of the table"
                return f"The header seems to be in {place}, below a title. Pass over the lines above it with skiprows=."
        if any(re.search("[\x00\ufffdÃÂÿþ]", label) for label in self._labels):
            return "They look garbled. Read the file with its encoding=, such as 'utf-8-sig' or 'utf-16'."
        if other := self.resembling(wanted):
            return f"If {other!r} is meant, rename it."
        return "Add it, or rename the column that holds it."

    def _check_aligned(self) -> None:
        """Refuse what `read_csv` makes of lines that are longer than the header: their first cells become the index."""
        index = self._index
        if len(index) and index.names[0] is None:
            odd = index.dtype.kind not in "iu" or not (index.is_unique or (index == 0).any())
            if index.dtype.kind == "f" or (odd and self._blank[-1].all()):
                raise ValueError(
                    f"{self._name} has values such as {index[0]!r} in its index, so its columns seem to be shifted: "
                    "the file's lines have more cells than its header. Read it with index_col=False if they end in a "
                    "separator, and write decimals with a point. If the index is meant, use reset_index(drop=True)."
                )

    def only(self, keep: np.ndarray) -> Any:
        """Return the frame with some of the rows."""
        return self._frame.iloc[keep]

    def all_blank(self, wanted: Sequence[str]) -> np.ndarray:
        """Return which rows have nothing in any of these columns."""
        return np.logical_and.reduce(self._blank[[self._place(name) for name in wanted]])

    def texts(self, wanted: str) -> list[str]:
        """Return a column as text. Blank cells are "", and so are all if there is no such column."""
        if not self.has(wanted):
            return [""] * len(self.rows)
        place = self._place(wanted)
        cells = zip(self._columns[place].tolist(), self._blank[place], strict=True)
        return [str(cell) * (not blank) for cell, blank in cells]

    def says(self, wanted: str, word: str) -> np.ndarray:
        """Return which rows have a word in a column."""
        return np.array([folded(cell) == word for cell in self.texts(wanted)], bool)

    def column(self, wanted: str, field: Field = _NUMBERS, skip: Any = False, cure: str = "Fill it in") -> np.ndarray:
        """Return a column as flat designs hold it. In rows to `skip`, a cell that cannot be read is NaN."""
        place = self._place(wanted)
        column, blank = self._columns[place], self._blank[place]
        if column.dtype.kind in "biuf" and field.listed_options is None:
            values = column.to_numpy(np.float64, na_value=np.nan)
        else:
            cells = (None if empty else cell for cell, empty in zip(column.tolist(), blank, strict=True))
            values = np.array([_number(field, cell) for cell in cells], np.float64)
        for row in np.flatnonzero(np.isnan(values) & np.logical_not(skip)):
            cell = column.tolist()[row]
            found = "is blank or 'n/a'" if blank[row] else f"holds {cell!r}"
            raise ValueError(
                f"{self._name}: the column {wanted!r} {found} in row {self.rows[row]}, but must be {field.expected}. "
                f"{_cure(field, None if blank[row] else cell) or cure + ', or remove the row'}."
            )
        return values

    def designs(self, layout: Layout) -> np.ndarray:
        """Return flat designs. An array has a column for each entry, or one whose cells are arrays."""
        parts = []
        for name, (field, own) in zip(layout.names, layout.parts(), strict=True):
            if field.shape and self.has(name) and not self.has(layout.columns[own][0]):
                parts.append(self._arrays(name, field))
            else:
                parts += [self.column(wanted, field)[:, None] for wanted in layout.columns[own]]
        return np.hstack(parts)

    def _arrays(self, wanted: str, field: Field) -> np.ndarray:
        values = np.zeros((len(self.rows), field.size))
        for row, cell in enumerate(self._columns[self._place(wanted)].tolist()):
            entries = np.array([field.number(entry) for entry in np.array(cell, object).reshape(-1)], np.float64)
            if entries.size != field.size or np.isnan(entries).any():
                raise ValueError(
                    f"{self._name}: the column {wanted!r} holds {cell!r} in row {self.rows[row]}, but must be an array "
                    f"of shape {field.shape}. In a file, give each entry a column, as to_pandas() does."
                )
            values[row] = entries
        return values


def _number(field: Field, cell: Any) -> float | None:
    if cell is None and (options := field.listed_options):  # A blank cell is how pandas writes None.
        return next((field.number(value) for value in options.values if value is None or value == ""), None)
    return field.number(cell)


def _cure(field: Field, cell: Any) -> str | None:
    """Return what to do about a cell that cannot be read. None stands for a blank one."""
    if cell is None:
        lost = (options := field.listed_options) and any(folded(text) in _READ_AS_BLANK for text in options.labels)
        return "If pandas took an option for a blank, read the file with keep_default_na=False" if lost else None
    if re.fullmatch(r"[+-]?[\d.' ]*,[\d.,]+(e[+-]?\d+)?", folded(cell)):
        return "Read the file with decimal=',' or thousands=',', whichever its commas mean"
    if re.search("[\ufffdÃÂ]", str(cell)):
        return "It looks garbled. Read the file with its encoding=, such as 'utf-8-sig'"
    return "Correct it, or remove the row"
