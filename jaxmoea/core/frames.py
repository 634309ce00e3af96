"""Reading a pandas frame by the names of its columns, as people save their sheets."""

import copy
import difflib
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmoea.base.text import as_number, folded, is_blank, listed
from jaxmoea.variables.kind import Field
from jaxmoea.variables.layout import Layout
from jaxmoea.variables.reading import Cells, Form, numbers, unreadable
from jaxmoea.variables.shapes import as_array

_NUMBERS = Field(())
SHIFTED = (
    "its columns seem to be shifted: the file's lines have more cells than its header. Read it with index_col=False if "
    "they end in a separator, and write decimals with a point. If the index is meant, use reset_index(drop=True)."
)


def as_frame(value: Any) -> Any:
    """Return `value` if it is a pandas frame, a frame of one row for a labelled series, and otherwise None."""
    if not hasattr(value, "iloc"):
        return None
    if value.ndim == 2:
        return value
    return value.to_frame().T if any(isinstance(label, str) for label in value.index) else None


def _cells(column: Any) -> Cells:
    """Return a column's cells, with NaN for all that pandas calls missing, but for None."""
    if column.dtype.kind in "iuf":
        return Cells(column.to_numpy(np.float64, na_value=np.nan)[:, None], Form.PARSED)
    values = np.fromiter(column.tolist(), object)
    lost = [row for row in np.flatnonzero(column.isna().to_numpy(bool)) if values[row] is not None]
    values[lost] = np.nan
    return Cells(values[:, None], Form.PARSED if lost or column.dtype != object else Form.GIVEN)


def _unpadded(cell: Any) -> Any:
    """After a space, `read_csv` takes a number for text if its column has a blank."""
    is_padded = isinstance(cell, str) and cell != cell.strip()
    return cell if not is_padded else cell.strip() if as_number(cell) is None else as_number(cell)


def _are_blank(values: np.ndarray) -> np.ndarray:
    return np.fromiter(map(is_blank, values.flat), bool) if values.dtype == object else np.isnan(values[:, 0])


def may_be_shifted(frame: Any) -> bool:
    """Return whether a frame looks as if `read_csv` had met a separator at the end of each line but the header.

    It makes the first cells an index without a name, and leaves the last column blank.
    """
    if frame.empty or frame.index.names[0] is not None or str(frame.columns[-1]).startswith("Unnamed: "):
        return False
    return bool(_are_blank(_cells(frame.iloc[:, -1]).values).all())


def shifted_back(frame: Any) -> Any:
    """Return such a frame as it would have been meant."""
    whole = frame.set_axis(range(frame.shape[1]), axis=1).reset_index()
    return whole.iloc[:, : frame.shape[1]].set_axis(frame.columns, axis=1)


class Sheet:
    """A frame without its wholly empty rows.

    Args:
        name: The argument that it came in, for errors.
        frame: The frame.
        known: The names of all the problem's columns. A header that is one of them is never taken for another.

    Attributes:
        rows: The rows' labels.
        is_shifted: Whether its cells are under the wrong headers, so that no column may be read.
    """

    def __init__(self, name: str, frame: Any, known: Sequence[str]) -> None:
        self.name, self._known, self._index = name, set(known), frame.index
        self._may_be_shifted = may_be_shifted(frame)
        self.is_shifted = bool(len(frame)) and frame.index.names[0] is None and frame.index.dtype.kind == "f"
        columns = [(label, frame.iloc[:, j]) for j, label in enumerate(frame.columns)]
        headers = {folded(label) for label in frame.columns}
        levels = [(label, j) for j, label in enumerate(frame.index.names) if label is not None]
        columns[:0] = [(k, frame.index.get_level_values(j).to_series()) for k, j in levels if folded(k) not in headers]
        self.rows, self._labels = frame.index.tolist(), [str(label) for label, _ in columns]
        self._columns = [_cells(column) for _, column in columns]
        blank = [_are_blank(cells.values) for cells in self._columns]
        self._blank = np.array(blank, bool).reshape(len(columns), len(frame))
        self._keep(~np.logical_and.reduce(self._blank))
        self._places: dict[str, list[int]] = {}
        for j, label in enumerate(self._labels):
            self._places.setdefault(folded(label), []).append(j)

    def _keep(self, rows: np.ndarray) -> None:
        self.rows, self._blank = list(itertools.compress(self.rows, rows)), self._blank[:, rows]
        self._columns = [cells._replace(values=cells.values[rows]) for cells in self._columns]

    def only(self, rows: np.ndarray) -> "Sheet":
        """Return the sheet with the rows that are marked."""
        part = copy.copy(self)
        part._keep(rows)
        return part

    def _matches(self, wanted: str) -> list[int]:
        places = self._places.get(folded(wanted), [])
        return [j for j in places if self._labels[j] == wanted or self._labels[j] not in self._known]

    def has(self, wanted: str) -> bool:
        """Return whether there is such a column, whatever its case and the space around it."""
        return bool(self._matches(wanted))

    def others(self, names: Sequence[str]) -> dict[str, list[Any]]:
        """Return the cells of the columns that have a header, and none of these names."""
        taken = {j for name in names for j in self._matches(name)}
        places = (j for j, label in enumerate(self._labels) if j not in taken and not label.startswith("Unnamed: "))
        return {self._labels[j].strip(): [*map(_unpadded, self._columns[j].values[:, 0].tolist())] for j in places}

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
                f"{self.name} has no column {wanted!r}: its columns are {listed(map(repr, self._labels))}. "
                + self._why_missing(wanted)
            )
        places += self._matches(f"{wanted}.1") if f"{wanted}.1" not in self._known else []  # As read_csv renames it.
        if len(places) > 1:
            raise ValueError(
                f"{self.name} has the column {wanted!r} twice, as {listed(repr(self._labels[j]) for j in places)}. "
                "Remove or rename one."
            )
        if self.is_shifted:
            raise ValueError(f"{self.name} has values such as {self._index[0]} in its index, so {SHIFTED}")
        return places[0]

    def _why_missing(self, wanted: str) -> str:
        def holds(text: Any) -> bool:
            return folded(wanted) in (part.strip('" ') for part in re.split(r"[;,\t|]", str(text).casefold()))

        for label in filter(holds, self._labels):
            separator = max(";,\t|", key=label.count)
            return f"The header was not split into columns. Read the file with sep={separator!r}."
        for number, row in enumerate(self.rows[:20]):
            labels = row if isinstance(row, tuple) else (row,)
            if any(map(holds, [*labels, *(cells.values[number, 0] for cells in self._columns)])):
                place = f"row {row}" if isinstance(row, int) else "a row of the table"
                return f"The header seems to be in {place}, below a title. Pass over the lines above it with skiprows=."
        if any(re.search("[\x00\ufffdÃÂÿþ]", label) for label in self._labels):
            return "They look garbled. Read the file with its encoding=, such as 'utf-8-sig' or 'utf-16'."
        if other := self.resembling(wanted):
            return f"If {other!r} is meant, rename it."
        return "Add it, or rename the column that holds it."

    def all_blank(self, wanted: Sequence[str]) -> np.ndarray:
        """Return which rows have nothing in any of these columns."""
        return np.logical_and.reduce(self._blank[[self._place(name) for name in wanted]])

    def any_blank(self, wanted: Sequence[str]) -> np.ndarray:
        """Return which rows lack one of these columns."""
        return np.logical_or.reduce(self._blank[[self._place(name) for name in wanted]])

    def cells(self, wanted: str) -> Cells:
        """Return a column as it is."""
        return self._columns[self._place(wanted)]

    def texts(self, wanted: str) -> list[str]:
        """Return a column as text. Blank cells are "", and so are all if there is no such column."""
        if not self.has(wanted):
            return [""] * len(self.rows)
        place = self._place(wanted)
        cells = zip(self._columns[place].values[:, 0].tolist(), self._blank[place], strict=True)
        return [str(cell) * (not blank) for cell, blank in cells]

    def says(self, wanted: str, word: str) -> np.ndarray:
        """Return which rows have a word in a column."""
        return np.array([folded(cell) == word for cell in self.texts(wanted)], bool)

    def column(self, wanted: str, skip: Any = False, cure: str = "Fill it in") -> np.ndarray:
        """Return a column of numbers. In rows to `skip`, a cell that cannot be read is NaN."""
        cells = self.cells(wanted)
        values = numbers(_NUMBERS, cells)[:, 0]
        for row in np.flatnonzero(np.isnan(values) & np.logical_not(skip)):
            error = unreadable(self.name, wanted, self.rows[row], _NUMBERS, cells.values[row, 0], cells.form, cure)
            if self._may_be_shifted and np.isnan(values).all():
                raise ValueError(f"{error} Or {SHIFTED}")
            raise error
        return values

    def designs(self, layout: Layout) -> list[Cells]:
        """Return each variable's cells. An array has a column for each entry, or one whose cells are arrays."""
        parts = []
        for name, (field, own) in zip(layout.names, layout.parts(), strict=True):
            if field.shape and self.has(name) and not self.has(layout.columns[own.start]):
                parts.append(self._arrays(name, field))
                continue
            values, forms = zip(*map(self.cells, layout.columns[own]), strict=True)
            parts.append(Cells(np.hstack(values), Form.PARSED if Form.PARSED in forms else Form.GIVEN))
        return parts

    def _arrays(self, wanted: str, field: Field) -> Cells:
        values = np.zeros((len(self.rows), field.size), object)
        for row, cell in enumerate(self.cells(wanted).values[:, 0].tolist()):
            if (entries := as_array(field, cell)).size != field.size and not is_blank(cell):
                raise ValueError(
                    f"{self.name}: the column {wanted!r} holds {cell!r} in row {self.rows[row]}, but must be an array "
                    f"of shape {field.shape}. In a file, give each entry a column, as to_pandas() does."
                )
            values[row] = entries.reshape(-1)
        return Cells(values)
