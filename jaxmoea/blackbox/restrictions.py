"""Which designs can be run outside JAX: those that a rule allows, that a catalogue has, and that have fixed values."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base.text import listed
from jaxmoea.blackbox.catalogue import Catalogue, read_catalogue
from jaxmoea.core.inputs import within_bounds
from jaxmoea.core.names import by_name
from jaxmoea.core.rule import IF_IDLE, check_allowed, check_truth
from jaxmoea.core.task import Task
from jaxmoea.variables.layout import Layout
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
        return x if self.fixed is None else self.space.at_rest(self.space.layout.normalized(x, self.fixed))

    def possible(self, x: np.ndarray) -> np.ndarray:
        """Return which flat designs may be evaluated. The catalogue holds only allowed ones."""
        passes = self.has_fixed_values(x)
        if self.catalogue is not None:
            return passes & (self.catalogue.rows_of(x) >= 0)
        if self.allowed_fn is not None:
            answers = [self._asked(self.allowed_fn, design) for design in self.space.layout.each(x[passes])]
            for answer in answers:
                check_truth(answer)
            passes[passes.copy()] = np.ravel(answers)
        return passes

    def _asked(self, allowed_fn: Callable[[Any], Any], design: Any) -> Any:
        try:
            return allowed_fn(design)
        except TypeError as error:
            if self.space.layout.conditions and "NoneType" in str(error):
                raise TypeError(f"allowed has read an idle variable, which is None in {design}. {IF_IDLE}") from error
            raise


def read_restrictions(task: Task, allowed: Any, candidates: Any) -> Restrictions:
    """Return a user's `allowed` and `candidates`."""
    check_allowed(allowed)
    restrictions = Restrictions(task.space, allowed)
    return restrictions if candidates is None else allowed_among(restrictions, read_catalogue(task, candidates))


def allowed_among(restrictions: Restrictions, catalogue: Catalogue) -> Restrictions:
    """Return the restrictions with the candidates that their rule passes."""
    if not (passes := restrictions.possible(catalogue.x)).any():
        raise ValueError(f"allowed passes none of the {len(passes):,} candidates. Check its comparison.")
    return restrictions._replace(catalogue=catalogue if passes.all() else Catalogue(catalogue.x[passes]))


def read_by_name(argument: str, layout: Layout, values: Any) -> np.ndarray:
    """Return a flat design from a dict by the names of variables or columns, with NaN for the others."""
    if not isinstance(values := by_name(values), Mapping):
        raise TypeError(
            f'{argument} must be a dict by the names of variables, as in {{"heat": 60}}, but got {values!r}.'
        )
    places = {
        name: (field, slice(j, j + 1))
        for field, own in layout.parts()
        for j, name in enumerate(layout.columns[own], own.start)
    }
    places |= dict(zip(layout.names, layout.parts(), strict=True))
    held = np.full(layout.width, np.nan)
    for name, value in values.items():
        if name not in places:
            raise ValueError(
                f"{argument} names {name!r}, which is no variable. Use any of {listed(map(repr, layout.columns), 30)}."
            )
        field, own = places[name]
        if (cells := as_array(field, value).reshape(1, -1)).size != own.stop - own.start:
            raise ValueError(f"{argument}[{name!r}] must have {own.stop - own.start} value(s), but is {value!r}.")
        held[own] = numbers(field, Cells(cells))[0]
        for j in np.flatnonzero(np.isnan(held[own])):
            raise unreadable(argument, name, 0, field, cells[0, j], Form.GIVEN, "Give a value")
    return held


def read_fixed(task: Task, fixed: Any, example: np.ndarray) -> np.ndarray:
    """Return a user's `fixed` as `Restrictions` has it. `example` is any flat design."""
    layout = task.space.layout
    held = read_by_name("fixed", layout, fixed)
    whole = settled("fixed", layout, layout.normalized(example[None], held), [0])
    return np.where(np.isnan(held), np.nan, within_bounds("fixed", task, whole, [0])[0])
