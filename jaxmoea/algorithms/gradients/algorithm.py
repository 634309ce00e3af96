"""Any algorithm, in turns with gradient steps from its members."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.adaptive.algorithm import Adaptive
from jaxmoea.algorithms.gradients import descent, walkers
from jaxmoea.algorithms.gradients.descent import Aim, Walker
from jaxmoea.algorithms.gradients.turns import Turns, first_turns, front_frame
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.population import Population, lean
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.kernels.lanes import when
from jaxmoea.pareto.distances import extent, without_penalties
from jaxmoea.variables.space import Space

_RATE = 0.03
_PACES = np.array([1, 0.2, 0.04])
"""A descent that gains less than the host is followed by one at the next pace."""
_SHRINKING = 0.95  # Per step. One walker that gets ahead must not narrow the frame to itself.


class Descent(NamedTuple):
    walkers: Walker
    rays: jax.Array
    moving: jax.Array  # Which walkers still do.
    unit: jax.Array
    step: jax.Array  # 0 between descents.
    n_steps: jax.Array


class GradientsState(NamedTuple):
    host: Any
    space: Space
    descent: Descent
    turns: Turns


@frozen
class Gradients(Wrapper):
    """The algorithm that `with_gradients` returns."""

    optimizer: Any = dataclasses.field(default=None, metadata={"static": True})
    n_walkers: int = 20
    n_steps: int = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        descent.check_optimizer(self.optimizer)
        checks.count("n_walkers", self.n_walkers)
        checks.count("n_steps", self.n_steps, 2)
        if self.host.needs_jacobians():
            raise ValueError("algorithm takes gradient steps already. Use with_gradients once.")
        if self.optimizer is not None:
            point = jax.ShapeDtypeStruct((1,), checks.float_dtype())
            try:
                jax.eval_shape(lambda u: self.optimizer.update(u, self.optimizer.init(u), u), point)
            except TypeError as error:
                raise TypeError(
                    f"optimizer must need gradients alone, as optax.adam does ({error}). A line search would evaluate "
                    "outside the budget; jm.refine takes one."
                ) from None

    @property
    def _optimizer(self) -> Any:
        return descent.with_default(self.optimizer, _RATE)

    def _set_out(self, space: Space, rows: Population) -> Walker:
        return jax.vmap(functools.partial(descent.set_out, self._optimizer, space))(rows)

    def init(self, key: jax.Array, population: Population, space: Space) -> GradientsState:
        host, size, dtype = self.host.init(key, population, space), self.n_walkers, population.f.dtype
        none, idle = jnp.int32(0), self._set_out(space, population.padding(size))
        rays, unit = jnp.ones((size, space.n_obj), dtype), jnp.ones(space.n_obj, dtype)
        turns = first_turns(self.host.population(host))
        return GradientsState(host, space, Descent(idle, rays, jnp.zeros(size, bool), unit, none, none), turns)

    def tell(self, key: jax.Array, state: GradientsState, evaluated: Population) -> GradientsState:
        turns = state.turns._replace(spent=state.turns.spent + evaluated.size)
        return super().tell(key, state, evaluated)._replace(turns=turns)

    def inject(self, key: jax.Array, state: GradientsState, evaluated: Population) -> GradientsState:
        now = state.descent  # Its first rows are members again, evaluated for their Jacobians.
        state = super().inject(key, state, evaluated.only(now.step != 1))
        is_over = (now.step > 0) & ((now.step >= now.n_steps) | ~now.moving.any())
        turns = when(is_over, lambda _: self._hand_over(state), state.turns)
        return state._replace(descent=now._replace(step=jnp.where(is_over, 0, now.step)), turns=turns)

    def needs_jacobians(self) -> bool:
        return True

    def wants_jacobians(self, state: GradientsState) -> jax.Array:
        """Return whether the next batch is the walkers'."""
        return (state.descent.step > 0) | (state.turns.spent >= state.turns.host_evals)

    def ask_jacobians(
        self, key: jax.Array, state: GradientsState, n_left: jax.Array
    ) -> tuple[jax.Array, jax.Array, GradientsState]:
        now, turns = when(state.descent.step == 0, lambda _: self._begin(key, state, n_left), state[2:])
        return state.space.snap(now.walkers.u), now.moving, state._replace(descent=now, turns=turns)

    def tell_jacobians(self, state: GradientsState, rows: Population, jacobians: Jacobians) -> GradientsState:
        """Move the walkers. The rows then come to `inject`."""
        (space, now, turns), (ideal, unit) = state[1:], front_frame(lean(self.population(state)).join(lean(rows)))
        unit = jnp.maximum(unit, _SHRINKING * now.unit)
        done, is_first = (now.step / now.n_steps).astype(unit.dtype), turns.host_evals == 0
        # A full first step would throw away what the members have reached.
        pace = jnp.cos(np.pi / 2 * done) ** 2 * jnp.where(is_first, 1, jnp.minimum(2 * done + 2 / self.n_steps, 1))
        pace *= jnp.asarray(_PACES, unit.dtype)[turns.n_defeats % len(_PACES)]

        def walk(walker: Walker, row: Population, jacobians: Jacobians, ray: jax.Array) -> Walker:
            return descent.walk(self._optimizer, space, walker, row, jacobians, Aim(ray, ideal, unit), pace)

        def worth_going(_: jax.Array) -> jax.Array:
            has_slope = jnp.concatenate(jacobians, axis=1).any(axis=(1, 2), where=space.movable[None, None])
            is_rugged = walkers.is_rugged(space, rows, jacobians, self.population(state))
            return rows.valid & has_slope & ~(is_first & is_rugged)

        moved = jax.vmap(walk)(now.walkers, rows, jacobians, now.rays)
        moving = when(now.step == 0, worth_going, rows.mask & (moved.u != rows.u).any(axis=1))
        turns = turns._replace(spent=turns.spent + jnp.sum(rows.mask, dtype=jnp.int32))
        return state._replace(descent=Descent(moved, now.rays, moving, unit, now.step + 1, now.n_steps), turns=turns)

    def _begin(self, key: jax.Array, state: GradientsState, n_left: jax.Array) -> tuple[Descent, Turns]:
        members, space = self.population(state), state.space
        rays, (ideal, unit) = walkers.rays(key, self.n_walkers, space.n_obj), front_frame(members)
        starts = walkers.starts(members, Aim(rays, ideal, unit))
        unit = jnp.maximum(unit, extent(starts.f, without_penalties(starts).mask)[1])
        bolder = walkers.bolder(space, starts.u, rays, state.descent.walkers.last)
        starts = starts._replace(u=jnp.where(state.turns.gain >= 0, bolder, starts.u))
        # The last descent is fitted to the budget, so that it comes to rest.
        n_steps = -(-n_left // self.n_walkers)
        n_steps = jnp.where(n_steps < 1.5 * self.n_steps, n_steps, self.n_steps)
        begun = Descent(self._set_out(space, starts), rays, starts.valid, unit, jnp.int32(0), n_steps)
        return begun, state.turns.after_host(members, n_left)

    def _hand_over(self, state: GradientsState) -> Turns:
        return state.turns.after_descent(self.population(state), state.descent.step > 1, self.n_walkers * self.n_steps)


@frozen
class Unhosted(Gradients):
    """`with_gradients()`. A run puts in its place what suits its problem. Under a wrapper, its host is `Adaptive`."""

    has_own_walkers: bool = False


def with_gradients(
    algorithm: Algorithm | None = None, optimizer: Any = None, *, n_walkers: int | None = None, n_steps: int = 64
) -> Algorithm:
    """Return `algorithm` with gradient steps, for a `Problem` that JAX can differentiate.

    In turns, the host explores, and walkers descend from its members. Each follows a new ray to the front, along any
    constraint that it meets, and the host takes in every point on the way. Whichever gains more per evaluation gets
    more of the budget. Discrete variables are left to the host.

    With no `algorithm`, the host is `Adaptive`, with resampling if the problem is stochastic. But a network gets no
    host: that is a problem without constraints and with over 200 continuous variables, which are `Unbounded` or have
    minibatches. There, one optimiser moves the whole Pareto set from the first step to the last, and the end of the
    budget measures 100 designs along it, on the same minibatches.

    A design with its Jacobian counts as one evaluation. It takes one more pass through the functions for each objective
    and constraint, or for each variable if those are fewer.

    Args:
        algorithm: Any algorithm or wrapper. Without one, the run chooses; see below.
        optimizer: An optax optimiser without a line search; `optax.adam(0.03)` by default. It works in the unit cube,
            so its rate is a share of each variable's range. It starts anew in each descent, over which its updates
            swell and then fade. Reuse the object, since each new one compiles anew.
        n_walkers: The points that descend at once: 20, or 8 for a network.
        n_steps: The steps of one descent.

    Examples:
        >>> import jaxmoea as jm
        >>> x, f = jm.minimize(jm.problems.zdt1(), jm.with_gradients(jm.NSGA2()), key=0, max_evals=2000).front()
        >>> bool(x[:, 1:].mean() < 0.01)
        True
    """
    size = Gradients.n_walkers if n_walkers is None else n_walkers
    if algorithm is None:
        return Unhosted(Adaptive(n_initial=20, patience=0.0), optimizer, size, n_steps, n_walkers is not None)
    return Gradients(algorithm, optimizer, size, n_steps)
