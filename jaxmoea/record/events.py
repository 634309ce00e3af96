"""All that can happen to a record. A journal holds these as JSON, by their names and those of their fields."""

from typing import Any, NamedTuple

import numpy as np

from jaxmoea.core.rows import DONE, FAILED, PARTIAL, Rows, Widths, read_rows

PENDING, ABANDONED, REMOVED = "pending", "abandoned", "removed"
FINISHED = (DONE, FAILED, PARTIAL)
START, CANDIDATES = "start", "candidates"


class Lease(NamedTuple):
    """Who has a pending design: a `holder`, which is a process, for as long as it lives; or a person `until` a time."""

    id: int
    holder: str | None = None
    until: float | None = None  # As `time.time` gives it.


class Ask(NamedTuple):
    """A design gets its id and its first `Lease`. If that id had values, they are taken back."""

    id: int
    x: np.ndarray  # In all events, an idle variable is NaN.
    holder: str | None = None
    until: float | None = None
    level: dict[str, Any] | None = None  # Its fidelity or its steps, as they are recorded with whatever comes of it.
    cost: float = 1.0  # In full evaluations.


class Tell(NamedTuple):
    """All that is known of a row, as it was given. Rows that were never asked for have ids from -1 down."""

    id: int
    row: Rows
    status: str = DONE
    reason: str = ""
    recorded: dict[str, Any] | None = None
    seconds: float | None = None
    copy_of: int | None = None  # For a further replicate, the row whose design it repeats.
    earlier: list[list[float]] | None = None  # The `Rows.values` at each cheaper level that it has passed through.


class Relate(NamedTuple):
    """A row of one of the related studies."""

    source: int
    row: Rows


class Annotate(NamedTuple):
    """A row's recorded values change, of which no algorithm knows."""

    id: int
    recorded: dict[str, Any]


class Drop(NamedTuple):
    """A row is `ABANDONED` or `REMOVED`."""

    id: int
    status: str


class Offer(NamedTuple):
    """Designs without ids: those to `START` with, or the `CANDIDATES`."""

    purpose: str
    x: np.ndarray


class Revise(NamedTuple):
    """The problem changes. The values of a row find their new places by their names.

    Attributes:
        header: As `Record.header` has it from now on.
        sources: For each column of a design, the column that it was; or -1.
        fill: What it has held, in the rows that have no value for it; or NaN.
        codes: For each column of options, its number, their former codes and their present ones.
    """

    header: dict[str, Any]
    sources: list[int]
    fill: list[float]
    codes: list[Any]

    def designs(self, x: np.ndarray) -> np.ndarray:
        """Return flat designs of the problem before, as the new one has them."""
        x = np.pad(x, ((0, 0), (0, 1)), constant_values=np.nan)[:, self.sources]
        for column, old, new in self.codes:
            recoded = dict(zip(old, new, strict=True))
            x[:, column] = [recoded.get(code, np.nan) for code in x[:, column].tolist()]
        return np.where(np.isnan(x), self.fill, x)


class Note(NamedTuple):
    """Facts about the whole run, such as its budget. The latest value of each holds."""

    facts: dict[str, Any]


Event = Lease | Ask | Tell | Relate | Annotate | Drop | Offer | Revise | Note
_KINDS = {kind.__name__.lower(): kind for kind in Event.__args__}


def as_json(event: Event) -> dict[str, Any]:
    """Return an event without the fields that say nothing. Those of a row stand among its own."""
    found: dict[str, Any] = {"event": type(event).__name__.lower()}
    for name, value in event._asdict().items():
        if isinstance(value, Rows):
            found |= {part: field.tolist() for part, field in value._asdict().items() if field.size}
        elif isinstance(value, np.ndarray):
            found[name] = value.tolist()
        elif name not in event._field_defaults or value not in (event._field_defaults[name], {}):
            found[name] = value
    return found


def from_json(value: dict[str, Any], widths: Widths) -> Event:
    """Undo `as_json`. Raise `KeyError`, `TypeError` or `ValueError` for anything else."""
    kind = _KINDS[value["event"]]
    fields = {name: value[name] for name in kind._fields if name in value}
    if kind in (Tell, Relate):
        fields["row"] = read_rows({name: widths[name] for name in Rows._fields if name in value}, value).widened(widths)
    elif "x" in fields:
        fields["x"] = np.array(value["x"], np.float64).reshape(*[-1] * (kind is Offer), widths["x"])
    return kind(**fields)
