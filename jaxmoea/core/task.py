"""All of a problem but its functions."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.base import checks, limits
from jaxmoea.base.keys import as_words
from jaxmoea.base.pytree import frozen, is_traced, replace
from jaxmoea.core import functions
from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.limits import Bounds, read_limits
from jaxmoea.core.names import Names
from jaxmoea.core.population import Population
from jaxmoea.variables.layout import doubled
from jaxmoea.variables.space import Space

_EXAMPLE = 'objectives={"cost": "min", "life": "max"}'
_NO_BOUNDS = Bounds()
_YIELDING = 1e-9
"""The weight of a threshold in the violation. So a feasible design beats an infeasible one, however far outside."""
_SENSES = {"min": False, "minimize": False, "minimise": False, "max": True, "maximize": True, "maximise": True}


@frozen
class Task:
    """The box, the signs, the names, and how constraints are judged.

    In a raw row `[x, f, g, h]`, as functions give it and files hold it, `g` ends in the named `outputs`. Algorithms see
    the `limits` on those in their place, and then the run's `thresholds`.
    """

    space: Space
    maximize: tuple[bool, ...]
    n_constraints: int
    n_equalities: int
    equality_tol: Any
    stochastic: bool = False
    objectives: tuple[str, ...] | None = None
    noisy: bool = False
    outputs: tuple[str, ...] = ()
    n_limited: int = 0  # So many of the first outputs must be given.
    limits: Bounds = _NO_BOUNDS
    thresholds: Bounds = _NO_BOUNDS

    @property
    def names(self) -> Names:
        """What the columns are called."""
        return Names(self.space.variables, self.objectives, self.outputs)

    @property
    def sizes(self) -> list[int]:
        """The number of columns of x, f, g and h."""
        return [self.space.width, self.space.n_obj, self.n_constraints + len(self.outputs), self.n_equalities]

    def columns(self, parts: str = "xfgh") -> list[str]:
        """Return the names of the columns of some of x, f, g and h."""
        return [name for part in parts for name in self.names.columns(self.sizes)["xfgh".index(part)]]

    @property
    def is_constrained(self) -> bool:
        """Whether a design can be infeasible."""
        return bool(self.n_constraints or self.n_equalities or self.limits)

    def with_thresholds(self, thresholds: Bounds = _NO_BOUNDS) -> "Task":
        """Return the task of a run with these thresholds; by default with none."""
        return replace(self, thresholds=thresholds, space=replace(self.space, n_thresholds=len(thresholds)))

    def population(
        self, u: jax.Array, x: jax.Array, outputs: functions.Outputs, mask: jax.Array, seed: jax.Array | None = None
    ) -> Population:
        """Return raw rows as algorithms see them: minimised, and with one violation number."""
        f, (g, named), h = outputs[0], jnp.split(outputs[1], [self.n_constraints], axis=1), outputs[2]
        seed = jnp.zeros((len(x), 2 * self.stochastic), jnp.uint32) if seed is None else self.keys(seed)
        if self.outputs:
            words = lax.bitcast_convert_type(lax.stop_gradient(named), jnp.uint32)
            seed = jnp.hstack([seed, words.reshape(len(x), named.shape[1] * named.itemsize // 4)])
            g = jnp.hstack([g, self.limits.excess(named)])
        failed = ~jnp.isfinite(f).all(axis=1) | jnp.isnan(g).any(axis=1) | jnp.isnan(h).any(axis=1)
        violation = jnp.where(failed, jnp.inf, self._violation(g, h)).astype(f.dtype)
        return self.judged(Population(u, flip(f, self.maximize), violation, mask, x, g, h, seed))

    def _violation(self, g: jax.Array, h: jax.Array) -> jax.Array:
        total = jnp.sum(jnp.maximum(g, 0), axis=1) + jnp.sum(jnp.maximum(jnp.abs(h) - self.equality_tol, 0), axis=1)
        return jnp.minimum(total, jnp.finfo(g.dtype).max).astype(g.dtype)

    def keys(self, seed: jax.Array) -> jax.Array:
        """Return the words of the keys in a population's `seed`."""
        return seed[..., : 2 * self.stochastic]

    def named(self, rows: Population) -> jax.Array:
        """Return the rows' outputs, `(rows, outputs)`."""
        words, dtype = rows.seed[:, 2 * self.stochastic :], rows.f.dtype
        return lax.bitcast_convert_type(words.reshape(rows.size, len(self.outputs), *[2] * (dtype.itemsize > 4)), dtype)

    def raw(self, rows: Population) -> functions.Outputs:
        """Undo `population`."""
        return flip(rows.f, self.maximize), jnp.hstack([rows.g[:, : self.n_constraints], self.named(rows)]), rows.h

    def judged(self, rows: Population) -> Population:
        """Return `plain` rows with the thresholds as constraints, which yield to any true one."""
        if not self.thresholds:
            return rows
        excess = _YIELDING * self.thresholds.excess(flip(rows.f, self.maximize))
        violation = jnp.where(
            rows.violation < jnp.inf, rows.violation + jnp.sum(jnp.maximum(excess, 0), axis=1), jnp.inf
        )
        return rows._replace(g=jnp.hstack([rows.g, excess]), violation=violation)

    def plain(self, rows: Population) -> Population:
        """Return the rows as they would be without thresholds."""
        if not self.thresholds:
            return rows
        g = rows.g[:, : -len(self.thresholds)]
        return rows._replace(g=g, violation=jnp.where(rows.violation < jnp.inf, self._violation(g, rows.h), jnp.inf))

    def slopes(self, raw: Jacobians) -> Jacobians:
        """Return the Jacobians of what algorithms see of one row."""
        g, named = jnp.split(raw.g, [self.n_constraints])
        g = jnp.vstack([g, self.limits.slopes(named), _YIELDING * self.thresholds.slopes(raw.f)])
        return Jacobians(flip(raw.f.T, self.maximize).T, g, raw.h)


def flip(f: Any, maximize: tuple[bool, ...]) -> Any:
    """Negate the maximised objectives. This turns the user's signs into minimised ones, and back."""
    return f * np.broadcast_to(np.where(maximize, -1, 1).astype(f.dtype), f.shape) if any(maximize) else f


def evaluation_words(task: Task, key: Any) -> Any:
    """Return the words of the `key` that a user gave to `evaluate`."""
    if task.stochastic and key is None:
        raise ValueError("This problem is stochastic, so evaluate needs a key: evaluate(x, key=0).")
    return as_words(0 if key is None else key)


def objective_names(objectives: Any) -> tuple[str, ...] | None:
    """Return the checked names in a user's `objectives`."""
    if objectives is None:
        return None
    if not (
        isinstance(objectives, Mapping | list | tuple) and objectives and all(isinstance(k, str) for k in objectives)
    ):
        raise TypeError(f"objectives must be names with their senses, as in {_EXAMPLE}, but got {objectives!r}.")
    limits.check("objectives", len(objectives), "objectives")
    return tuple(objectives)


def _signs(objectives: Any, maximize: Any, n_obj: int | None) -> tuple[bool, ...]:
    """Return whether each objective is maximised."""
    if n_obj is not None:
        checks.size("n_obj", n_obj, "objectives")
    if objectives is None:
        return checks.flags("maximize", maximize, n_obj or 2, "objective")
    if maximize is not False:
        raise TypeError(f"objectives= replaces maximize, so leave that out, and write {_EXAMPLE}.")
    if n_obj not in (None, len(objectives)):
        raise ValueError(f"objectives names {len(objectives)}, but n_obj is {n_obj}. Leave n_obj out.")
    if not isinstance(objectives, Mapping):
        if any(name in _SENSES for name in objectives):
            raise ValueError(f"A list in objectives= holds names, not senses. Write {_EXAMPLE}.")
        return (False,) * len(objectives)
    for name, sense in objectives.items():
        if not isinstance(sense, str) or sense.lower() not in _SENSES:
            raise ValueError(f"objectives[{name!r}] must be 'min' or 'max', but got {sense!r}.")
    return tuple(_SENSES[sense.lower()] for sense in objectives.values())


def make_task(
    space: Space,
    objectives: Any,
    maximize: Any,
    n_obj: int | None,
    n_constraints: int,
    n_equalities: int,
    equality_tol: Any,
    limited: Any = None,
    recorded: tuple[str, ...] = (),
    *,
    stochastic: bool = False,
    noisy: bool = False,
) -> Task:
    """Return a checked `Task` from a user's arguments. With neither `objectives` nor `n_obj`, it has two."""
    checks.number("equality_tol", equality_tol)
    names, signs = objective_names(objectives), _signs(objectives, maximize, n_obj)
    n_g = checks.size("n_constraints", n_constraints, "constraints", 0)
    n_h = checks.size("n_equalities", n_equalities, "constraints", 0)
    tolerance = equality_tol if is_traced(equality_tol) else np.float64(equality_tol)
    outputs, bounds = read_limits(limited, names)
    noise = bool(noisy or stochastic)
    space = replace(space, n_obj=len(signs), seeded=bool(stochastic), noisy=noise)
    task = Task(
        space, signs, n_g, n_h, tolerance, bool(stochastic), names, noise, outputs + recorded, len(outputs), bounds
    )
    check_names(task)
    return task


def check_names(task: Task) -> None:
    """Refuse a name that two columns would have."""
    if task.names != Names():
        for name in doubled(task.columns()):
            raise ValueError(
                f"Two columns would be called {name!r}. Give each variable, objective and output a name of its own; "
                "constraints are g0, g1, ... and h0, h1, ..."
            )


class Sized:
    """The sizes and bounds that JAX problems and black boxes both offer."""

    task: Task
    name: str | None

    @property
    def n_var(self) -> int:
        """The number of variables, with each entry of an array counted: the length of a flat design."""
        return self.task.space.width

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return self.task.space.n_obj

    @property
    def lower(self) -> Any:
        """The lower bounds, `(n_var,)`."""
        return self.task.space.bounds[0]

    @property
    def upper(self) -> Any:
        """The upper bounds, `(n_var,)`."""
        return self.task.space.bounds[1]

    @property
    def maximize(self) -> tuple[bool, ...]:
        """Whether each objective is maximised."""
        return self.task.maximize

    def __repr__(self) -> str:
        return f"{type(self).__name__}(name={self.name!r}, n_var={self.n_var}, n_obj={self.n_obj})"
