"""What a problem's columns are called."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from jaxmoea.base.text import listed
from jaxmoea.core.rows import Rows, Widths
from jaxmoea.variables.layout import Layout, flat_layout, stored_layout


@dataclasses.dataclass(frozen=True)
class Names:
    """The declared variables and objectives. None stands for x0, x1, ... or f0, f1, ..."""

    variables: Layout | None = None
    objectives: tuple[str, ...] | None = None
    outputs: tuple[str, ...] = ()  # The limited ones, and then the numbers that a JAX function records.

    def layout(self, width: int) -> Layout:
        """Return the variables, declared or not."""
        return self.variables or flat_layout(width)

    def of_objectives(self, n_obj: int) -> list[str]:
        """Return the objectives' names, declared or not."""
        return list(self.objectives or numbered("f", n_obj))

    def without_variables(self) -> "Names":
        """Return the names of rows that have no designs."""
        return dataclasses.replace(self, variables=None)

    def columns(self, widths: Widths, *fields: str) -> list[str]:
        """Return the names of the columns of some fields of `Rows`, or of all."""
        named = {"x": self.layout(widths["x"]).columns, "f": self.of_objectives(widths["f"]), "outputs": self.outputs}
        return [
            name for field in fields or Rows._fields for name in named.get(field, numbered(field, widths.get(field, 0)))
        ]

    def labelled(self, values: Any) -> Any:
        """Return a pandas series as a dict, unless the objectives have no names and its labels are not f0, f1, ..."""
        if (named := by_name(values)) is values or self.objectives:
            return named
        return named if all(re.fullmatch(r"f\d+", str(label)) for label in named) else values

    def in_order(self, name: str, values: Any) -> Any:
        """Return a list of what is given by the objectives' names. Anything else is in their order already."""
        if hasattr(values, "_asdict") and set(values._fields) == set(self.objectives or ()):
            values = values._asdict()
        if not isinstance(values := self.labelled(values), Mapping):
            return values
        if self.objectives is None and set(values) == set(names := numbered("f", len(values))) and values:
            return [values[objective] for objective in names]
        if self.objectives is None:
            example = dict.fromkeys(map(str, values), "min")
            raise ValueError(f"{name} is a dict, but the objectives have no names. Declare them: objectives={example}.")
        if set(values) != set(self.objectives):
            raise ValueError(
                f"{name} has the keys {listed(map(repr, values)) or 'of an empty dict'}, but the objectives are "
                f"{listed(map(repr, self.objectives), 30)}. Use exactly these keys, or change objectives=."
            )
        return [values[objective] for objective in self.objectives]

    def clashes_with(self, other: "Names") -> str | None:
        """Return "variables" or "objectives", if both declare them, and differently."""
        variables = [own.variables and own.variables.stored(with_dropped=False) for own in (self, other)]
        pairs: Any = ("variables", *variables), ("objectives", self.objectives, other.objectives)
        return next((key for key, *both in pairs if None not in both and both[0] != both[1]), None)

    def stored(self) -> dict[str, Any]:
        """Return JSON."""
        variables, objectives = self.variables and self.variables.stored(), self.objectives and list(self.objectives)
        return {"variables": variables, "objectives": objectives, "outputs": list(self.outputs)}


def stored_names(variables: Any, objectives: Any, outputs: Any, width: int, n_obj: int) -> Names:
    """Return what `Names.stored` stored. Raise `ValueError` unless it fits so many columns."""
    objectives = None if objectives is None else tuple(map(str, objectives))
    names = Names(stored_layout(variables), objectives, tuple(map(str, outputs)))
    layout = names.layout(width)
    if (layout.width, len(layout.names), len(names.of_objectives(n_obj))) != (width, len(layout.fields), n_obj):
        raise ValueError("The names do not fit the columns.")
    return names


def by_name(values: Any) -> Any:
    """Return a pandas series that has text labels as a dict, and anything else as it is."""
    is_labelled = hasattr(values, "iloc") and values.ndim == 1 and any(isinstance(label, str) for label in values.index)
    return values.to_dict() if is_labelled else values


def numbered(letter: str, count: int) -> list[str]:
    """Return the names of columns that have none of their own."""
    return [f"{letter}{j}" for j in range(count)]


def unused(name: str, taken: Any) -> str:
    """Return the name for a column of our own, which gives way to a user's."""
    return unused(f"{name}_", taken) if name in taken else name


def split_outputs(name: str, values: Any, objectives: Sequence[str], limited: Sequence[str]) -> tuple[Any, Any]:
    """Return two dicts from one of a user's: the objectives; and the limited outputs, followed by all others."""
    values = values._asdict() if hasattr(values, "_asdict") else by_name(values)
    needed = [*objectives, *limited]
    if not isinstance(values, Mapping):
        raise ValueError(f"{name} must be a dict with {listed(map(repr, needed), 30)}, since there are limits=.")
    if missing := [key for key in needed if key not in values]:
        raise ValueError(
            f"{name} has the keys {listed(map(repr, values)) or 'of an empty dict'}, but lacks {missing[0]!r}. Give "
            f"{listed(map(repr, needed), 30)}, or change {'objectives' if missing[0] in objectives else 'limits'}=."
        )
    rest = {str(key): value for key, value in values.items() if key not in needed}
    return {key: values[key] for key in objectives}, {key: values[key] for key in limited} | rest
