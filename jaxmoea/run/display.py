"""Evaluated rows as pandas frames, and as short tables."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.extras import need
from jaxmoea.base.tables import Table
from jaxmoea.core.inputs import ID, REASON, STATUS
from jaxmoea.core.names import Names, unused
from jaxmoea.core.recorded import as_columns, as_records
from jaxmoea.core.rows import DONE, FAILED, Rows, make_rows
from jaxmoea.variables.shapes import flat_designs

_MOST_ROWS, _MOST_ENTRIES, _MOST_LETTERS, _LINE = 10, 4, 40, 90


def frame(names: Names, rows: Rows, records: Any = ()) -> Any:
    """Return rows as a frame, followed by what is recorded of each."""
    pandas, (x, *values) = need("pandas", "tables"), rows
    layout = names.layout(x.shape[1])
    idle = ~layout.active(x)
    x = np.where(idle, 0, x)
    blocks = [field.cells(x[:, own]) for field, own in layout.parts()] + values
    table = pandas.concat([pandas.DataFrame(block, dtype=block.dtype) for block in blocks], axis=1)
    table.columns = names.columns(rows.widths)
    for j in np.flatnonzero(layout.conditional):
        column = table[layout.columns[j]]
        nullable = {"i": "Int64", "b": "boolean"}.get(column.dtype.kind, column.dtype)
        table[column.name] = column.astype(nullable).mask(idle[:, j])
    taken = {*table, *(unused(name, table) for name in (ID, STATUS, REASON))}
    recorded = {}
    for name, column in as_columns(records).items():
        taken.add(label := unused(name, taken))
        recorded[label] = pandas.Series(column, dtype=column.dtype)
    # The copy joins the blocks. With over a hundred, pandas warns at each new column.
    return pandas.concat([table, pandas.DataFrame(recorded, table.index)], axis=1).copy()


def with_errors(table: Any, names: Names, errors: np.ndarray, counts: np.ndarray) -> Any:
    """Return a frame with last columns for the objectives' standard errors, and the evaluations behind them."""
    labels = [f"{name}_error" for name in names.of_objectives(errors.shape[1])]
    for label, column in zip([*labels, "n_repeats"], [*errors.T, counts], strict=True):
        table[unused(label, table)] = column
    return table


def axis_labels(axes: Any, sizes: tuple[int, ...]) -> dict[str, Any]:
    """Return the labels along each leading axis, by its name, from a user's `axes`."""
    if not isinstance(axes, Mapping) or len(axes) != len(sizes):
        raise ValueError(
            f"axes must be a dict with an entry for each leading axis, as in {{'eta': etas, 'seed': None}}. The sizes "
            f"of these are {sizes}, but got {axes!r}."
        )
    labels = {}
    for (name, own), size in zip(axes.items(), sizes, strict=True):
        labels[name] = range(size) if own is None else np.asarray(own) if hasattr(own, "shape") else own
        if np.shape(labels[name]) != (size,):
            raise ValueError(f"axes[{name!r}] must be None or {size} labels, one for each entry, but got {own!r}.")
    return labels


def stacked(labels: Mapping[str, Any], frames: list[Any]) -> Any:
    """Return a frame for each combination of labels, one below the other. The first columns tell them apart."""
    pandas, names = need("pandas", "tables"), [unused(name, frames[0]) for name in labels]
    keys = pandas.MultiIndex.from_product(list(labels.values()), names=names).to_frame(index=False)
    keys = keys.loc[keys.index.repeat([len(own) for own in frames])].reset_index(drop=True)
    return pandas.concat([keys, pandas.concat(frames, ignore_index=True)], axis=1)


def evaluations_frame(names: Names, x: Any, outputs: Sequence[Any], more: Any) -> Any:
    """Return designs and their f, g, h and `more` named outputs as a frame that says which of them failed."""
    x = checks.real_array("x", x) if names.variables is None else flat_designs("x", names.variables, x)
    x, f, g, h = (
        np.column_stack([np.zeros((len(x), 0)) if part is None else checks.real_array(letter, part)])
        for letter, part in zip("xfgh", (x, *outputs), strict=True)
    )
    rows = make_rows(x, f=f, g=g, h=h)
    table = frame(dataclasses.replace(names, outputs=()), rows, as_records(more or {}, len(x)))
    limited = np.reshape([more[name] for name in names.outputs], (len(names.outputs), len(x))).T
    failed = rows._replace(outputs=limited).failed(range(len(names.outputs)))
    return table.assign(**{unused(STATUS, table): np.where(failed, FAILED, DONE)})


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        first = value.reshape(-1)[: _MOST_ENTRIES + 1].tolist()
        entries = [f"{entry:.3g}" if isinstance(entry, float | bool) else _text(entry) for entry in first]
        return f"[{' '.join(entries if value.size <= _MOST_ENTRIES + 1 else [*entries[:-1], '...'])}]"
    text = f"{value:.5g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 3] + "..."


def _spread(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int)


def _table(columns: list[tuple[str, Sequence[Any]]], note: str) -> Table:
    header, values = zip(*columns, strict=True)
    rows: list[Any] = [header, *(map(_text, row) for row in zip(*values, strict=True))]
    return Table([list(row) for row in rows], note)


def _variables(names: Names, x: np.ndarray) -> list[tuple[str, Sequence[Any]]]:
    """Return a column for each variable. A declared array shares one."""
    layout = names.layout(x.shape[1])
    if layout.tree.form == "leaf":
        return list(zip(layout.columns, layout.fields[0].cells(x).T.tolist(), strict=True))
    active, columns = layout.active(x), list[tuple[str, Sequence[Any]]]()
    for name, (field, own) in zip(layout.names, layout.parts(), strict=True):
        cells = list(field.cells(x[:, own])) if field.shape else field.cells(x[:, own])[:, 0].tolist()
        columns.append(
            (name, [cell if flag else "" for cell, flag in zip(cells, active[:, own].all(axis=1), strict=True)])
        )
    return columns


def _width(column: tuple[str, Sequence[Any]]) -> int:
    return 2 + max(len(column[0]), *(len(_text(value)) for value in column[1]))


def front_table(names: Names, front: Rows, maximize: tuple[bool, ...], errors: Any = None) -> Table:
    """Return some rows of a front, from one end to the other, with as many variables as fit on a line."""
    rows, count = _spread(len(front.x)), len(front.x)
    labels = [name + " (max)" * flag for name, flag in zip(names.of_objectives(len(maximize)), maximize, strict=True)]
    values = front.f if errors is None else np.vectorize("{:.4g} ± {:.2g}".format)(front.f, errors)
    objectives = list(zip(labels, values[rows].T.tolist(), strict=True))
    variables = _variables(names, front.x[rows])
    room = _LINE - sum(map(_width, objectives))
    n_shown = max(int(np.sum(np.cumsum([_width(column) for column in variables[:_LINE]]) <= room)), 1)
    left_out = [("...", ["..."] * len(rows))] * (n_shown < len(variables))
    note = f"{len(rows)} of {count} rows. " * (len(rows) < count)
    note += "All of the front is in .front() and .to_pandas()." * bool(note or left_out)
    return _table([("", rows.tolist()), *variables[:n_shown], *left_out, *objectives], note)


def fronts_table(names: Names, counts: dict[str, Any], best: np.ndarray) -> Table:
    """Return a row for some of many fronts: its counts, and the best value of each objective."""
    places = [", ".join(map(str, place)) for place in np.ndindex(best.shape[:-1])]
    flat = best.reshape(-1, best.shape[-1])
    rows, labels = _spread(len(places)), [f"best {name}" for name in names.of_objectives(flat.shape[1])]
    columns = [("", np.array(places)), *counts.items(), *zip(labels, flat.T, strict=True)]
    shown = [(label, np.asarray(values).reshape(-1)[rows].tolist()) for label, values in columns]
    return _table(list(shown), f"{len(rows)} of {len(places)} fronts." * (len(places) > len(rows)))
