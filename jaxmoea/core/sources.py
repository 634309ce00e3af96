"""Cheaper sources. Related studies come first, then the cheap levels by their cost, and last the truth."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

from jaxmoea.base import checks
from jaxmoea.base.text import as_number, folded, listed
from jaxmoea.core.rows import TRUTH

SOURCE = "source"
"""Under this name, pending rows carry theirs."""
FIDELITY, STEP = "fidelity", "step"
CHEAP = "not the true level"
"""Why a row that has not failed is in no front."""
_MOST_SOURCES = 8


@dataclasses.dataclass(frozen=True)
class Levels:
    """The fidelities of a black box, or the steps at which it may be stopped. The last is the truth.

    Attributes:
        kind: `FIDELITY` or `STEP`.
        names: What its function is given, or the numbers of steps.
        shares: The cost of each, in full evaluations.
    """

    kind: str
    names: tuple[Any, ...]
    shares: tuple[float, ...]

    def source_of(self, cell: Any) -> int | None:
        """Return the source of a level as a sheet has it, counted back from `TRUTH`; or None if there is no such."""
        for form in (lambda own: own, as_number, folded):
            if form(cell) is not None and form(cell) in (forms := [*map(form, self.names)]):
                return forms.index(form(cell)) - len(forms)
        return None


def check_count(n_sources: int) -> None:
    """Refuse more sources than a suggestion has time for."""
    if n_sources > _MOST_SOURCES:
        raise ValueError(
            f"related and the cheap levels make {n_sources} sources, but the limit is {_MOST_SOURCES}. Keep the best."
        )


def steps_to_stop_at(n_steps: int) -> tuple[int, ...]:
    """Return after how many steps a design may be given up, and last all of them."""
    return tuple(sorted({max(round(n_steps / part), 1) for part in (27, 9, 3, 1)}))


def read_levels(fidelities: Any, n_steps: Any) -> Levels | None:
    """Return a user's `fidelities` or `n_steps`."""
    if n_steps is not None:
        if fidelities is not None:
            raise TypeError("Give fidelities or n_steps, not both.")
        steps = steps_to_stop_at(checks.count("n_steps", n_steps))
        return Levels(STEP, steps, tuple(step / steps[TRUTH] for step in steps))
    if fidelities is None:
        return None
    if not isinstance(fidelities, Mapping) or not fidelities:
        raise TypeError(
            f'fidelities must give each level a cost, as in {{"coarse": 0.1, "fine": 2.0}}, but got {fidelities!r}.'
        )
    costs = {name.item() if hasattr(name, "item") else name: cost for name, cost in fidelities.items()}
    for name, cost in costs.items():
        if type(name) not in (str, int, float, bool) or name != name or name == "":
            raise TypeError(
                f"fidelities has the level {name!r}, which no sheet can hold. Name it by a text or a number."
            )
        if not isinstance(cost, numbers.Real) or not 0 < float(cost) < math.inf:
            raise ValueError(f"fidelities[{name!r}] must be a cost above 0, but got {cost!r}.")
    names = sorted(costs, key=costs.__getitem__)
    if len(dearest := [name for name in names if costs[name] == costs[names[TRUTH]]]) > 1:
        raise ValueError(
            f"In fidelities the dearest level is the truth, but {listed(map(repr, dearest))} cost the same."
        )
    check_count(len(names) - 1)
    return Levels(FIDELITY, tuple(names), tuple(float(costs[name]) / float(costs[names[TRUTH]]) for name in names))


def stored_levels(stored: Mapping[str, Any] | None) -> Levels | None:
    """Return the levels in a run's identity."""
    return None if stored is None else Levels(stored["kind"], tuple(stored["names"]), tuple(stored["shares"]))
