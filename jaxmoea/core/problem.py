"""What is to be optimised."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks, random
from jaxmoea.base.keys import as_words
from jaxmoea.base.pytree import frozen, is_traced, replace
from jaxmoea.core import functions
from jaxmoea.core.population import Population
from jaxmoea.variables.space import Space, make_space


@frozen
class Task:
    """All of a problem but its functions: the box, the signs, and how constraints are judged."""

    space: Space
    maximize: tuple[bool, ...]
    n_constraints: int
    n_equalities: int
    equality_tol: Any
    stochastic: bool = False

    def population(
        self, u: jax.Array, x: jax.Array, outputs: functions.Outputs, mask: jax.Array, seed: jax.Array | None = None
    ) -> Population:
        """Return evaluated rows as algorithms see them: minimised, and with one violation number."""
        f, g, h = outputs
        violation = jnp.sum(jnp.maximum(g, 0), axis=1) + jnp.sum(jnp.maximum(jnp.abs(h) - self.equality_tol, 0), axis=1)
        failed = ~jnp.isfinite(f).all(axis=1) | jnp.isnan(g).any(axis=1) | jnp.isnan(h).any(axis=1)
        violation = jnp.where(failed, jnp.inf, jnp.minimum(violation, jnp.finfo(f.dtype).max)).astype(f.dtype)
        seed = jnp.zeros((len(x), 2 * self.stochastic), jnp.uint32) if seed is None else seed
        return Population(u, flip(f, self.maximize), violation, mask, x, g, h, seed)


def flip(f: Any, maximize: tuple[bool, ...]) -> Any:
    """Negate the maximised objectives. This turns the user's signs into minimised ones, and back."""
    return f * np.broadcast_to(np.where(maximize, -1, 1).astype(f.dtype), f.shape) if any(maximize) else f


def make_task(space: Space, maximize: Any, n_constraints: int, n_equalities: int, equality_tol: Any) -> Task:
    """Return a checked `Task` from a user's arguments."""
    checks.number("equality_tol", equality_tol)
    return Task(
        space,
        checks.flags("maximize", maximize, space.n_obj, "objective"),
        checks.count("n_constraints", n_constraints, 0),
        checks.count("n_equalities", n_equalities, 0),
        equality_tol if is_traced(equality_tol) else np.float64(equality_tol),
    )


class Sized:
    """The sizes and bounds that JAX problems and black boxes both offer."""

    task: Task
    name: str | None

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return self.task.space.n_var

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return self.task.space.n_obj

    @property
    def lower(self) -> Any:
        """The lower bounds, `(n_var,)`."""
        return self.task.space.lower

    @property
    def upper(self) -> Any:
        """The upper bounds, `(n_var,)`."""
        return self.task.space.upper

    @property
    def maximize(self) -> tuple[bool, ...]:
        """Whether each objective is maximised."""
        return self.task.maximize

    def __repr__(self) -> str:
        return f"{type(self).__name__}(name={self.name!r}, n_var={self.n_var}, n_obj={self.n_obj})"


def _as_array(leaf: Any) -> Any:
    """Give Python numbers an array's type, so that `2.0` and `np.float32(2)` share one compiled program."""
    if isinstance(leaf, jax.Array):
        return leaf.astype(leaf.dtype) if getattr(leaf, "weak_type", False) else leaf
    if np.asarray(leaf).dtype.kind not in "biufc":
        raise TypeError(f"args may hold only numbers and arrays, but holds {leaf!r}. Bind it with functools.partial.")
    return np.array(leaf)


@frozen
class Problem(Sized):
    """Objectives written in JAX, over a box of designs.

    A row with NaN or an infinity in an objective, or NaN in a constraint, is a failed evaluation: it is counted, loses
    to every other row, and never reaches a model or a front.

    Args:
        fn: `fn(x)`, or `fn(x, args)` when `args` is given. It takes one design and returns the objectives as an array,
            tuple or list. It is compiled once, so values that change between runs belong in `args`.
        lower: The least value of each variable. A scalar applies to all. `lower == upper` fixes a variable.
        upper: The greatest value of each variable.
        args: Any pytree of arrays. It is traced: changing it never recompiles, and results can be differentiated by it.
        constraints: A function like `fn`. A design is feasible when all its values are <= 0.
        equalities: A function like `fn`. A design is feasible when all its values are within `equality_tol` of 0.
        equality_tol: The tolerance of the equalities.
        maximize: A bool, or one per objective.
        integer: A bool, or one per variable. `x` stays a float array, with whole values there.
        log_scale: A bool, or one per variable: search the logarithm of these.
        stochastic: If True, each evaluation gets a fresh `key=`, the same one in all three functions.
        name: A label for tables and checkpoints.

    Examples:
        >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), lower=[-4], upper=[4])
        >>> problem.evaluate([[1.0], [3.0]]).tolist()
        [[1.0, 1.0], [9.0, 1.0]]
    """

    task: Task
    args: Any
    _captured: list[Any]
    _row_fn: functions.RowFn = dataclasses.field(metadata={"static": True})
    name: str | None

    def __init__(
        self,
        fn: Callable[..., Any],
        lower: Any,
        upper: Any,
        *,
        args: Any = None,
        constraints: Callable[..., Any] | None = None,
        equalities: Callable[..., Any] | None = None,
        equality_tol: float = 1e-4,
        maximize: Any = False,
        integer: Any = False,
        log_scale: Any = False,
        stochastic: bool = False,
        name: str | None = None,
    ) -> None:
        space = make_space(lower, upper, 0, integer, log_scale)
        space.check_bounds(checks.float_dtype())
        args = jax.tree.map(_as_array, args)
        fns = (fn, constraints, equalities)
        row_fn, captured, (n_obj, n_constraints, n_equalities) = functions.trace(
            fns, space.n_var, args, bool(stochastic)
        )
        task = make_task(replace(space, n_obj=n_obj), maximize, n_constraints, n_equalities, equality_tol)
        task = replace(task, stochastic=bool(stochastic))
        vars(self).update(task=task, args=args, _captured=captured, _row_fn=row_fn, name=name)

    __repr__ = Sized.__repr__
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def evaluate(self, x: Any, *, key: Any = None) -> jax.Array:
        """Return the objectives `(k, n_obj)` of the designs `(k, n_var)`, in the user's signs.

        A stochastic problem needs a `key`.
        """
        x, _ = checks.rows("x", x, None)
        if x.shape[1] != self.n_var:
            raise ValueError(f"x must have {self.n_var} columns, one per variable, but has shape {x.shape}.")
        if self.task.stochastic and key is None:
            raise ValueError("This problem is stochastic, so evaluate needs a key: evaluate(x, key=0).")
        return _objectives(self, x.astype(checks.float_dtype()), as_words(0 if key is None else key))


def outputs(problem: Problem, x: jax.Array, seed: jax.Array) -> functions.Outputs:
    """Return `(f, g, h)` for each row of `x`, as the user's functions give them."""
    return jax.vmap(lambda row, words: problem._row_fn(row, problem.args, problem._captured, words))(x, seed)


def fresh_seeds(problem: Problem, key: jax.Array, n: int) -> jax.Array:
    """Return the `seed` column for `n` new evaluations."""
    return jax.random.key_data(random.split(key, n)) if problem.task.stochastic else jnp.zeros((n, 0), jnp.uint32)


def evaluated(problem: Problem, key: jax.Array, u: jax.Array, x: jax.Array, mask: jax.Array) -> Population:
    """Evaluate the designs `x`, which lie at `u` in the cube."""
    seed = fresh_seeds(problem, key, len(x))
    return problem.task.population(u, x, outputs(problem, x, seed), mask, seed)


@jax.jit
def _objectives(problem: Problem, x: jax.Array, words: jax.Array) -> jax.Array:
    return outputs(problem, x, fresh_seeds(problem, random.wrap(words), len(x)))[0]
