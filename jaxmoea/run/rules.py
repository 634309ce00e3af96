"""Rules that end a run before its budget does."""

import abc
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea import indicators
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, is_traced
from jaxmoea.core.population import Population
from jaxmoea.core.task import flip
from jaxmoea.kernels.lanes import when
from jaxmoea.pareto.distances import frame, in_frame
from jaxmoea.pareto.fronts import nondominated


class Rule(abc.ABC):
    """A stop rule of your own. Subclass it under `@jm.frozen`, and define `update`.

    It is traced, and checked after each generation or each fifth of one. Its state is any pytree of arrays whose shapes
    and dtypes stay fixed. The objectives of `members` are all minimised: `maximize` says which were negated for that.
    """

    def init(self, members: Population, maximize: tuple[bool, ...]) -> Any:
        """Return the first state; by default an empty one."""
        return ()

    @abc.abstractmethod
    def update(
        self, state: Any, members: Population, n_evals: jax.Array, maximize: tuple[bool, ...]
    ) -> tuple[Any, Any]:
        """Return the next state, and whether the run is to stop."""


class _Mark(NamedTuple):
    f: jax.Array
    feasible: jax.Array
    violation: jax.Array
    n_evals: jax.Array


@frozen
class Stagnation(Rule):
    """Stop when the front has hardly improved over a window of evaluations.

    The improvement is IGD+ of the old front against the new, less that of the new against the old, in units of the new
    front's ranges. Members that only move along the front thus count for nothing. Until a member is feasible, it is the
    share by which the least violation fell.

    Args:
        window: The evaluations between two comparisons; `20 * pop_size` by default.
        tol: The least improvement that keeps the run going.
    """

    window: int | None = None
    tol: float = 1e-3

    def __post_init__(self) -> None:
        if self.window is not None:
            checks.count("window", self.window)
        checks.number("tol", self.tol)

    def init(self, members: Population, maximize: tuple[bool, ...]) -> _Mark:
        least = jnp.min(jnp.where(members.mask, members.violation, jnp.inf))
        return _Mark(members.f, members.feasible, least, jnp.int32(0))

    def update(
        self, state: _Mark, members: Population, n_evals: jax.Array, maximize: tuple[bool, ...]
    ) -> tuple[Any, jax.Array]:
        def compare(carry: tuple[_Mark, jax.Array]) -> tuple[_Mark, jax.Array]:
            old, new = carry[0], self.init(members, maximize)._replace(n_evals=n_evals)
            front, old_front = nondominated(new.f, new.feasible), nondominated(old.f, old.feasible)
            units = frame(members, front, True)
            now = jnp.where(front[:, None], in_frame(new.f, front, *units), jnp.nan)
            before = jnp.where(old_front[:, None], in_frame(old.f, old_front, *units), jnp.nan)
            gain = indicators.igd_plus(before, now) - indicators.igd_plus(now, before)
            return new, jnp.where(old.violation > 0, new.violation >= old.violation * (1 - self.tol), gain < self.tol)

        return when(n_evals - state.n_evals >= (self.window or 20 * members.size), compare, (state, jnp.bool(False)))


@frozen
class Target(Rule):
    """Stop when an indicator of the feasible members reaches a value.

    Args:
        indicator: "igd", "igd_plus" or "additive_epsilon", which must fall to `value`; or "hypervolume", which must
            rise to it.
        value: The value to reach.
        reference: The target front, or for "hypervolume" the reference point, in the user's signs.
    """

    indicator: Literal["igd", "igd_plus", "additive_epsilon", "hypervolume"]
    value: float
    reference: Any

    def __post_init__(self) -> None:
        checks.choice("indicator", self.indicator, ("igd", "igd_plus", "additive_epsilon", "hypervolume"))
        checks.number("value", self.value, -jnp.inf)
        if not is_traced(self.reference):
            reference = checks.real_array("reference", self.reference)
            if not (abs(reference) < jnp.inf).all() or not reference.size:
                raise ValueError(f"reference must be finite numbers, but got {self.reference!r}.")
            object.__setattr__(self, "reference", reference)

    def init(self, members: Population, maximize: tuple[bool, ...]) -> Any:
        shape, n_obj = jnp.shape(self.reference), len(maximize)
        if len(shape) != (1 if self.indicator == "hypervolume" else 2) or shape[-1] != n_obj:
            wanted = f"({n_obj},)" if self.indicator == "hypervolume" else f"(points, {n_obj})"
            raise ValueError(f"Target's reference must have shape {wanted} for {self.indicator}, but has {shape}.")
        return ()

    def update(
        self, state: Any, members: Population, n_evals: jax.Array, maximize: tuple[bool, ...]
    ) -> tuple[Any, jax.Array]:
        reference = flip(jnp.asarray(self.reference, members.f.dtype), maximize)
        value = getattr(indicators, self.indicator)(members.f, reference, nondominated(members.f, members.feasible))
        return state, value >= self.value if self.indicator == "hypervolume" else value <= self.value


@frozen
class PPR(Rule):
    """FPGA's rule: stop once the population has been full, and all non-dominated, for `window` evaluations in a row.

    The paper gives no window; 1,000 is our choice.
    """

    window: int = 1000

    def __post_init__(self) -> None:
        checks.count("window", self.window)

    def init(self, members: Population, maximize: tuple[bool, ...]) -> jax.Array:
        return jnp.int32(-1)  # The evaluation count at which the present stretch began.

    def update(
        self, state: jax.Array, members: Population, n_evals: jax.Array, maximize: tuple[bool, ...]
    ) -> tuple[Any, jax.Array]:
        holds = nondominated(members.f, members.feasible).all()
        since = jnp.where(holds, jnp.where(state < 0, n_evals, state), -1)
        return since, holds & (n_evals - since >= self.window)


@frozen
class WallTime:
    """Stop `seconds` after the call began, compilation included. A resumed run starts its clock afresh.

    The first population is always finished. After that, a compiled run looks at the clock about ten times a second, and
    a black box after each evaluation. It cannot be used under `jit`, `vmap` or `grad`.
    """

    seconds: float

    def __post_init__(self) -> None:
        checks.number("seconds", self.seconds)
