"""How `with_gradients` shares the budget between its host and its descents."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.gradients.descent import OFFSET
from jaxmoea.core.population import Population, lean
from jaxmoea.pareto.distances import frame, in_frame
from jaxmoea.pareto.survival import leading
from jaxmoea.pareto.weights import directions

_SHORTEST, _FIRST, _LONGEST = 1 / 16, 1 / 4, 16.0
"""The host's evaluations in a turn, over those of a whole descent."""


class Turns(NamedTuple):
    """The account of who has gained how much."""

    before: Population  # The members when this turn began.
    spent: jax.Array
    gain: jax.Array  # That of the turn before it, per evaluation; -1 if it says nothing.
    host_share: jax.Array
    host_evals: jax.Array  # The length of the host's turn.
    n_defeats: jax.Array  # How many descents gained less than the host.
    n_left: jax.Array  # Of the budget, when the latest descent began.

    def after_host(self, members: Population, n_left: jax.Array) -> "Turns":
        """The host's next turn is longer if it did better than the descent before it."""
        new, counts = self._next(members), self.gain >= 0
        won = new.gain >= self.gain
        share = jnp.clip(self.host_share * jnp.where(counts, jnp.where(won, 2, 0.5), 1), _SHORTEST, _LONGEST)
        return new._replace(host_share=share, n_defeats=self.n_defeats + (counts & won), n_left=n_left)

    def after_descent(self, members: Population, went: jax.Array, whole_descent: int) -> "Turns":
        """The host gets at most half of what is left; but nine tenths after a descent that was not worth going."""
        new, left = self._next(members), self.n_left - self.spent
        usual = jnp.minimum(self.host_share * whole_descent, 2**30).astype(jnp.int32)
        host_evals = jnp.maximum(jnp.where(went, jnp.minimum(usual, left // 2), left - left // 10), 1)
        return new._replace(gain=jnp.where(went, new.gain, -1), host_evals=host_evals, n_defeats=self.n_defeats + ~went)

    def _next(self, members: Population) -> "Turns":
        gain = _gain(self.before, lean(members)) / jnp.maximum(self.spent, 1)
        return self._replace(before=lean(members), spent=jnp.int32(0), gain=gain)


def first_turns(members: Population) -> Turns:
    """Return the account of a run that begins with a descent."""
    none, (gain, share) = jnp.int32(0), jnp.array([-1, _FIRST], members.f.dtype)
    return Turns(lean(members), none, gain, share, none, none, none)


def front_frame(rows: Population) -> tuple[jax.Array, jax.Array]:
    """Return the ideal point and the ranges of the leading rows."""
    return frame(rows, leading(rows), True)


def _gain(before: Population, after: Population) -> jax.Array:
    """Return how much nearer the members have come: to the ideal point along many rays, or else to being feasible."""
    both = before.join(after)
    f = in_frame(both.f, both.feasible, *front_frame(both)) + OFFSET
    rays = jnp.asarray(directions(f.shape[1], 64) + OFFSET, f.dtype)
    costs = jnp.where(both.feasible[None], jnp.max(f[None] / rays[:, None], axis=2), jnp.inf)
    violation = jnp.where(both.valid, both.violation, jnp.inf)[None]
    costs = jnp.where(before.feasible.any(), costs, violation)
    old, new = jnp.min(costs[:, : before.size], axis=1), jnp.min(costs[:, before.size :], axis=1)
    return jnp.maximum(jnp.mean(jnp.nan_to_num(1 - new / old)), 0)
