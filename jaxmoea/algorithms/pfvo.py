"""PFVO: Talukder, Kirley and Buyya, "The Pareto-following variation operator as an alternative approximation model"."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm, need_two_objectives
from jaxmoea.core.population import Population
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.kernels.lanes import when
from jaxmoea.kernels.loops import in_batches
from jaxmoea.kernels.ordering import indices, pick
from jaxmoea.operators.pareto_following import chain, extrapolate, mean_step, sort_fronts
from jaxmoea.pareto.distances import frame, in_frame, without_penalties
from jaxmoea.pareto.fronts import levels
from jaxmoea.variables.space import Space

_CHAINS_AT_ONCE = 8


class Queue(NamedTuple):
    """Predicted points. They go out as many at a time as the host has slots, so the shape of `ask` stays the host's."""

    u: jax.Array
    length: jax.Array
    served: jax.Array
    host_steps: jax.Array  # Since the last prediction.


class PFVOState(NamedTuple):
    host: Any
    space: Space
    queue: Queue
    clock: jax.Array
    serving: jax.Array  # Whether the last `ask` came from the queue.


@frozen
class PFVO(Wrapper):
    """The algorithm that `with_pfvo` returns."""

    min_fronts: int = 4
    max_fronts: int = 32
    step: Any = None
    normalize: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("min_fronts", self.min_fronts, 2)
        checks.count("max_fronts", self.max_fronts, self.min_fronts)
        for value in jax.tree.leaves(self.step):
            for entry in value.reshape(-1) if hasattr(value, "reshape") else [value]:
                checks.number("step", entry)

    def makes_discrete_moves(self) -> bool:
        return True

    def init(self, key: jax.Array, population: Population, space: Space) -> PFVOState:
        need_two_objectives(self, space)
        if self.step is not None and jnp.asarray(self.step).shape not in ((), (space.n_obj,)):
            raise ValueError(f"step must be one number, or one for each of the {space.n_obj} objectives.")
        capacity = -(-self.pop_size // _CHAINS_AT_ONCE) * _CHAINS_AT_ONCE * space.n_obj
        zero = jnp.int32(0)
        queue = Queue(jnp.zeros((capacity, space.n_var), population.u.dtype), zero, zero, zero)
        return PFVOState(self.host.init(key, population, space), space, queue, zero, jnp.bool(False))

    def ask(
        self, key: jax.Array, state: PFVOState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, PFVOState]:
        def ask_host(_: Any = None) -> tuple[jax.Array, jax.Array, Any]:
            u, mask, asked = self.ask_designs(key, state, progress, state.space, n_candidates)
            return u, mask, asked.host

        slots, queue = jax.eval_shape(ask_host)[1].shape[0], state.queue
        # Predictions fall on a clock that all seeds share, so that a sweep makes them together.
        period = -(-self.pop_size // slots)
        due = (state.clock % period == 0) & (queue.served >= queue.length) & (2 * queue.host_steps >= period)
        queue = when(due, lambda queue: self._predict(queue, self.population(state)), queue)

        rows, serving = queue.served + indices(slots), queue.served < queue.length
        u = state.space.snap(pick(queue.u, rows))
        # All of a slot's candidates are the same point, so a CPS around this wrapper has nothing to choose.
        own = jnp.repeat(u[:, None], n_candidates, axis=1), rows < queue.length, state.host
        u, mask, host = when(~serving, ask_host, own)
        queue = queue._replace(served=queue.served + serving * slots, host_steps=queue.host_steps + ~serving)
        return u, mask, PFVOState(host, state.space, queue, state.clock + 1, serving)

    def tell(self, key: jax.Array, state: PFVOState, evaluated: Population) -> PFVOState:
        host = when(state.serving, lambda host: self.host.inject(key, host, evaluated), state.host)
        return state._replace(host=when(~state.serving, lambda host: self.host.tell(key, host, evaluated), host))

    def _predict(self, queue: Queue, members: Population) -> Queue:
        feasible, n_obj = without_penalties(members).feasible, members.f.shape[1]
        level = levels(members.f, feasible)
        origin, unit = frame(members, feasible, self.normalize)
        f = in_frame(members.f, feasible, origin, unit)
        fronts = sort_fronts(f, level, self.max_fronts)
        linked = fronts.counts[1:] > 0
        n_chains = jnp.where(jnp.sum(fronts.counts > 0) >= self.min_fronts, fronts.counts[0], 0)

        def follow(member: jax.Array) -> jax.Array:
            rows = chain(f, fronts, member)
            step = mean_step(f[rows], linked) if self.step is None else jnp.asarray(self.step, f.dtype) / unit
            return jax.vmap(lambda column, fall: extrapolate(members.u[rows], column, linked, fall))(f[rows].T, step)

        def follow_some(u: jax.Array, chains: jax.Array, real: jax.Array) -> jax.Array:
            return u.at[jnp.where(real, chains, len(u))].set(jax.vmap(follow)(chains), mode="drop")

        u = queue.u.reshape(-1, n_obj, queue.u.shape[1])
        u = in_batches(follow_some, u, indices(len(u)) < n_chains, _CHAINS_AT_ONCE).reshape(queue.u.shape)
        return Queue(u, n_chains * n_obj, jnp.int32(0), jnp.int32(0))


def with_pfvo(
    algorithm: Algorithm, min_fronts: int = 4, max_fronts: int = 32, *, step: Any = None, normalize: bool = True
) -> Algorithm:
    """Return `algorithm` with the Pareto-following variation operator.

    About once per `pop_size` evaluations, it links each member of the best front to one row of every worse front, fits
    how each variable changed along that chain, and predicts one more step for each objective. The predictions are
    evaluated, **count in the budget**, and go to the host's own survival rule. They are clipped to the bounds, so most
    of the gain comes on problems whose optimum lies on a bound.

    Args:
        algorithm: Any algorithm or wrapper.
        min_fronts: Stay idle while the members form fewer fronts. The paper has 2; with fewer than 4, the fit has more
            unknowns than equations.
        max_fronts: Fit to at most this many of the best fronts.
        step: A fixed improvement to ask for, in the objectives' units. By default it is each chain's mean step.
        normalize: Measure objectives from the members' best values, in units of their ranges.
    """
    return PFVO(algorithm, min_fronts, max_fronts, step, normalize)
