"""Which designs can be run outside JAX: those that a rule allows, that a catalogue has, and that have fixed values."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base.text import listed
from jaxmoea.blackbox.catalogue import Catalogue, read_catalogue
from jaxmoea.core.inputs import within_bounds
from jaxmoea.core.rule import check_allowed, check_truth
from jaxmoea.core.task import Task
from jaxmoea.variables.reading import Cells, Form, numbers, settled, unreadable
from jaxmoea.variables.shapes import as_array
from jaxmoea.variables.space import Space


class Restrictions(NamedTuple):
    """`fixed` is a flat design with NaN for the free columns."""

    space: Space
    allowed_fn: Callable[[Any], Any] | None = None
    catalogue: Catalogue | None = None
    fixed: np.ndarray | None = None

    @property
    def are_any(self) -> bool:
        """Whether any design is ruled out."""
        return any(part is not None for part in self[1:])

    def has_fixed_values(self, x: np.ndarray) -> np.ndarray:
        """Return which flat designs have all the fixed values, in active variables."""
        if self.fixed is None:
            return np.ones(len(x), bool)
        held = ~np.isnan(self.fixed)
        return ((x[:, held] == self.fixed[held]) & self.space.layout.active(x)[:, held]).all(axis=1)

    def held(self, x: np.ndarray) -> np.ndarray:
        """Return flat designs with the fixed values, to the last bit."""
        return x if self.fixed is None else self.space.at_rest(np.where(np.isnan(self.fixed), x, self.fixed))

    def possible(self, x: np.ndarray) -> np.ndarray:
        """Return which flat designs may be evaluated. The catalogue holds only allowed ones."""
        passes = self.has_fixed_values(x)
        if self.catalogue is not None:
            return passes & (self.catalogue.rows_of(x) >= 0)
        if self.allowed_fn is not None:
            answers = [self.allowed_fn(design) for design in self.space.layout.each(x[passes])]
            for answer in answers:
                check_truth(answer)
            passes[passes.copy()] = np.ravel(answers)
        return passes


def read_restrictions(task: Task, allowed: Any, candidates: Any) -> Restrictions:
    """Return a user's `allowed` and `candidates`."""
    check_allowed(allowed)
    restrictions = Restrictions(task.space, allowed)
    if candidates is None:
        return restrictions
    catalogue = read_catalogue(task, candidates)
    if not (passes := restrictions.possible(catalogue.x)).any():
        raise ValueError(f"allowed passes none of the {len(passes):,} candidates. Check its comparison.")
    return restrictions._replace(catalogue=catalogue if passes.all() else Catalogue(catalogue.x[passes]))


def read_fixed(task: Task, fixed: Any, example: np.ndarray) -> np.ndarray:
    """Return a user's `fixed` as `Restrictions` has it. `example` is any flat design."""
    layout = task.space.layout
    if not isinstance(fixed, Mapping):
        raise TypeError(f'fixed must be a dict by the names of variables, as in {{"heat": 60}}, but got {fixed!r}.')
    places = {
        name: (field, slice(j, j + 1))
        for field, own in layout.parts()
        for j, name in enumerate(layout.columns[own], own.start)
    }
    places |= dict(zip(layout.names, layout.parts(), strict=True))
    held = np.full(layout.width, np.nan)
    for name, value in fixed.items():
        if name not in places:
            raise ValueError(
                f"fixed names {name!r}, which is no variable. Use any of {listed(map(repr, layout.columns), 30)}."
            )
        field, own = places[name]
        if (cells := as_array(field, value).reshape(1, -1)).size != own.stop - own.start:
            raise ValueError(f"fixed[{name!r}] must have {own.stop - own.start} value(s), but is {value!r}.")
        held[own] = numbers(field, Cells(cells))[0]
        for j in np.flatnonzero(np.isnan(held[own])):
            raise unreadable("fixed", name, 0, field, cells[0, j], Form.GIVEN, "Give a value")
    whole = settled("fixed", layout, np.where(np.isnan(held), example, held)[None], [0])
    return np.where(np.isnan(held), np.nan, within_bounds("fixed", task, whole, [0])[0])
