"""What is to be optimised."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.keys import wrap
from jaxmoea.base.pytree import frozen
from jaxmoea.compilation.programs import program
from jaxmoea.core import functions
from jaxmoea.core.computation import Computation
from jaxmoea.core.frames import as_frame
from jaxmoea.core.inputs import read_designs
from jaxmoea.core.limits import read_limits
from jaxmoea.core.names import Names
from jaxmoea.core.rows import Rows
from jaxmoea.core.task import Sized, Task, evaluation_words, make_task, objective_names
from jaxmoea.kernels import random
from jaxmoea.variables.declaring import make_space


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
            tuple or list, or as a dict by name, whose further numbers are recorded. It is traced now,
            with the values that it reads now. Those that change between runs belong in `args`, which compiles nothing
            anew.
        lower: The least value of each variable. A scalar applies to all. `lower == upper` fixes a variable.
        upper: The greatest value of each variable.
        variables: In place of the bounds, any pytree of `Real`, `Unbounded`, `Integer`, `Ordered`, `Choice`, `Binary`,
            `Permutation` and `Simplex`. A design is then the same pytree of values.
        objectives: Their names and senses, as in `{"cost": "min", "life": "max"}`, or a list of names to minimise.
        args: Any pytree of arrays. It is traced: changing it never recompiles, and results can be differentiated by it.
        constraints: A function like `fn`. A design is feasible when all its values are <= 0.
        equalities: A function like `fn`. A design is feasible when all its values are within `equality_tol` of 0.
        equality_tol: The tolerance of the equalities.
        repair: A function like `fn` that returns a better design, which is evaluated and kept in its place. What the
            variables do not allow becomes the nearest that they do. By default, Newton steps move each design onto
            the `equalities`, if JAX can differentiate them; these calls are not counted. None turns that off.
        maximize: A bool, or one per objective.
        integer: A bool, or one per variable. `x` stays a float array, with whole values there.
        log_scale: A bool, or one per variable: search the logarithm of these.
        stochastic: If True, each evaluation gets a `key=`, the same one in all three functions. A design never gets
            one twice. The default algorithm then sees to the noise.
        limits: The bounds of further outputs in the dict that `fn` returns, as in `{"stress": (None, 250)}`.
        allowed: A cheap function like `fn`, without a key, that returns a bool. Only designs that pass are evaluated.
        name: A label for tables and checkpoints.

    Examples:
        >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), lower=[-4], upper=[4])
        >>> problem.evaluate([[1.0], [3.0]]).tolist()
        [[1.0, 1.0], [9.0, 1.0]]
    """

    task: Task
    args: Any
    _captured: list[Any]
    _row_fn: Computation = dataclasses.field(metadata={"static": True})
    _repair: functions.Repair | None
    _allowed: functions.Traced | None
    name: str | None

    def __init__(
        self,
        fn: Callable[..., Any],
        lower: Any = None,
        upper: Any = None,
        *,
        variables: Any = None,
        objectives: Any = None,
        args: Any = None,
        constraints: Callable[..., Any] | None = None,
        equalities: Callable[..., Any] | None = None,
        equality_tol: float = 1e-4,
        repair: Callable[..., Any] | str | None = functions.NEWTON,
        maximize: Any = False,
        integer: Any = False,
        log_scale: Any = False,
        stochastic: bool = False,
        name: str | None = None,
        limits: Any = None,
        allowed: Callable[..., Any] | None = None,
    ) -> None:
        space = make_space(lower, upper, integer, log_scale, variables)
        space.check_bounds(checks.float_dtype())
        args = jax.tree.map(_as_array, args)
        fns, names = (fn, constraints, equalities), Names(space.variables, objective_names(objectives))
        names = dataclasses.replace(names, outputs=read_limits(limits, names.objectives)[0])
        row_fn, captured, widths, recorded = functions.trace(fns, names, space.width, args, bool(stochastic))
        sizes = widths["f"], widths["g"], widths["h"]
        task = make_task(space, objectives, maximize, *sizes, equality_tol, limits, recorded, stochastic=stochastic)
        mend = functions.trace_repair(repair, equalities, names, space.width, args, bool(stochastic))
        vars(self).update(task=task, args=args, _captured=captured, _row_fn=row_fn, _repair=mend, name=name)
        vars(self).update(_allowed=functions.trace_allowed(allowed, names, space.width, args))

    __repr__ = Sized.__repr__
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def evaluate(self, x: Any, *, key: Any = None) -> jax.Array:
        """Return the objectives `(k, n_obj)` of the designs `(k, n_var)`, in the user's signs.

        With `variables`, `x` may also be one design, a list of them, their pytree with a leading axis, or a frame.
        They are not repaired. A stochastic problem needs a `key`.
        """
        if self.task.space.variables is not None or as_frame(x) is not None:
            x = read_designs("x", self.task, x)[0]
        x, _ = checks.rows("x", x, None)
        if x.shape[1] != self.n_var:
            raise ValueError(f"x must have {self.n_var} columns, one per variable, but has shape {x.shape}.")
        return _objectives(self, x.astype(checks.float_dtype()), evaluation_words(self.task, key))


def one_row(problem: Problem, x: jax.Array, seed: jax.Array) -> Rows:
    """Evaluate one flat design."""
    return problem._row_fn(x, problem.args, problem._captured, seed)


def evaluate_rows(problem: Problem, x: jax.Array, seed: jax.Array) -> Rows:
    """Evaluate each row of `x`."""
    return jax.vmap(lambda design, key_data: one_row(problem, design, key_data))(x, seed)


def are_allowed(problem: Problem, x: jax.Array) -> jax.Array:
    """Return which rows of `x` pass the problem's rule."""
    if (rule := problem._allowed) is None:
        return jnp.ones(len(x), bool)
    return jax.vmap(lambda row: rule.fn(row, problem.args, rule.captured, jnp.zeros(0, jnp.uint32)))(x)


def fresh_seeds(problem: Problem, key: Any, n: int) -> jax.Array:
    """Return the `seed` column for `n` new evaluations."""
    return jax.random.key_data(random.split(key, n)) if problem.task.stochastic else jnp.zeros((n, 0), jnp.uint32)


@program
def _objectives(problem: Problem, x: jax.Array, words: jax.Array) -> jax.Array:
    f = evaluate_rows(problem, x, fresh_seeds(problem, wrap(words), len(x))).f
    # A padded row's NaN would pass for an integer.
    return f if problem.task.space.variables is None else jnp.where(jnp.isnan(x).all(axis=1)[:, None], jnp.nan, f)
