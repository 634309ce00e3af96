"""A search with more members than it shows."""

from typing import Any

from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Population
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.pareto.exclusive import order_by_contribution


@frozen
class Thinned(Wrapper):
    """The host, of whose members only the `n_shown` that add the most hypervolume are the result."""

    n_shown: int

    @property
    def pop_size(self) -> int:  # type: ignore[override]
        return self.n_shown

    def population(self, state: Any) -> Population:
        members = self.host.population(state)
        return members.take(order_by_contribution(members, self.n_shown)[0])
