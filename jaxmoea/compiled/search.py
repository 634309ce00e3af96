"""`Search`: the compiled loop's own steps, for a loop of the user's."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.base import checks
from jaxmoea.base.keys import as_words
from jaxmoea.base.pytree import frozen, is_traced, replace
from jaxmoea.compilation.programs import program
from jaxmoea.compiled import asking, loop, moving
from jaxmoea.compiled.asking import Asked
from jaxmoea.compiled.derivatives import with_derivatives
from jaxmoea.compiled.moving import Trail
from jaxmoea.compiled.recheck import with_present_values
from jaxmoea.compiled.rule import check_rule
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.arguments import differ, in_place_of
from jaxmoea.core.problem import Problem
from jaxmoea.core.rows import Rows
from jaxmoea.core.task import Task, make_task
from jaxmoea.kernels.lanes import when
from jaxmoea.run import finishing, steps
from jaxmoea.run.initial import Start
from jaxmoea.run.options import Options, options_among
from jaxmoea.run.plan import Plan, make_setup, working_plan
from jaxmoea.run.result import Result, so_far
from jaxmoea.run.status import Status
from jaxmoea.run.steps import Run
from jaxmoea.variables.declaring import make_space


class SearchState(NamedTuple):
    """All that a search is between two steps."""

    run: Run
    args: Any = None
    trail: Trail | None = None
    asked: Asked | None = None

    @property
    def n_evals(self) -> jax.Array:
        """The evaluations so far."""
        return self.run.n_evals


@frozen
class Search:
    """A run as pure steps, for your own `lax.scan`, `vmap` or training loop. It is a pytree.

    With a `problem`, call `step`. With `variables` in its place, call `ask` and `tell`, and evaluate by yourself. The
    state is a pytree of arrays whose shapes never change. It has `n_evals`, and the latest `args`.

    Args:
        problem: A `Problem`.
        algorithm: Any algorithm or wrapper; by default the one that `default_algorithm` gives.
        max_evals: The evaluations that the algorithm plans for. You may take more steps or fewer.
        batch_size: As for `minimize`. The attribute says how many designs `ask` gives.
        thresholds: As for `minimize`.
        variables: As for `Problem`. For a flat design, give one `jm.Real(lower, upper)`.
        objectives: As for `Problem`, or the number of objectives to minimise. There are two by default.
        n_constraints: The number of constraints `g <= 0`.
        noisy: Whether a repeated design gives other values.

    Examples:
        >>> import jaxmoea as jm
        >>> search = Search(jm.problems.zdt1(5), jm.NSGA2(20), max_evals=200)
        >>> state, _ = lax.scan(lambda state, _: (search.step(state), None), search.init(0), length=9)
        >>> int(search.result(state).n_evals)
        200
    """

    max_evals: int
    batch_size: int
    _problem: Problem | None
    _task: Task
    _plan: Plan

    def __init__(
        self,
        problem: Problem | None = None,
        algorithm: Algorithm | None = None,
        *,
        max_evals: int,
        batch_size: int | None = None,
        thresholds: Any = None,
        variables: Any = None,
        objectives: Any = None,
        n_constraints: int = 0,
        noisy: bool = False,
    ) -> None:
        setup = make_setup(_declared(problem, variables, objectives, n_constraints, noisy), options_among(locals()))
        task, plan = setup.task, working_plan(replace(setup.plan, is_open=True))
        task.space.check_bounds(checks.float_dtype())
        if problem is not None:
            problem, plan = replace(problem, task=task), loop.with_memory(problem, plan)
        elif plan.algorithm.needs_jacobians():
            raise ValueError(
                "algorithm takes gradient steps, so it needs a problem: Search(jm.Problem(...), algorithm)."
            )
        size = _n_slots(task, plan, setup.start)
        vars(self).update(max_evals=int(max_evals), batch_size=size, _problem=problem, _task=task, _plan=plan)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        name = type(self._plan.algorithm).__name__
        return f"Search({name}, max_evals={self.max_evals}, batch_size={self.batch_size})"

    def init(self, key: Any, *, initial: Any = None) -> SearchState:
        """Return the first state. With a problem, that evaluates the first batch. `initial` is as for `minimize`."""
        setup = make_setup(
            self._task, Options(algorithm=self._plan.algorithm, max_evals=self.max_evals, initial=initial)
        )
        if self._problem is None:
            return _begin_asking(self, setup.start, as_words(key))
        check_rule(self._problem, setup.start)
        return _begin(self, with_present_values(self._problem, setup).start, as_words(key))

    def step(self, state: SearchState, args: Any = None) -> SearchState:
        """Return the state after one more batch.

        Args:
            state: From `init` or `step`.
            args: The problem's `args` from now on. If they have changed, the members are first evaluated again, beside
                some forecasts and random designs. That is counted, and the algorithm begins anew from those rows.
        """
        _check_state(state)
        if self._problem is None:
            raise TypeError("step needs a problem. This search has only variables, so call ask and tell.")
        return _step(self, state, None if args is None else in_place_of("args", args, state.args))

    def ask(self, state: SearchState) -> tuple[Any, SearchState]:
        """Return `batch_size` designs, as the variables' pytree with a leading axis; and the state for `tell`.

        If the algorithm has fewer to ask for, the rest are copies, whose values are neither used nor counted.
        """
        self._check_asks(state)
        return _ask(self, state)

    def tell(self, state: SearchState, f: Any, g: Any = None) -> SearchState:
        """Return the state after the values of the last `ask`. NaN marks a failed evaluation.

        Args:
            state: From `ask`.
            f: The objectives in your own signs: an array `(batch_size, n_obj)`; or a column for each, in a tuple or in
                a dict by name, as `jax.vmap` of a function returns them.
            g: The constraints, as an array `(batch_size, n_constraints)` or a tuple of columns.
        """
        asked, task = self._check_asks(state), self._task
        if not is_traced(asked.is_open) and not np.all(asked.is_open):
            raise ValueError("state waits for no values. Give tell the state that ask returned.")
        f = tuple(task.names.in_order("f", f)) if isinstance(f, Mapping) or hasattr(f, "_asdict") else f
        return _tell(self, state, self._table("f", f, task.space.n_obj), self._table("g", g, task.n_constraints))

    def result(self, state: SearchState) -> Result:
        """Return the members, as `minimize` does. Its values can be differentiated by the latest `args`."""
        _check_state(state)
        result = jax.vmap(self.result)(state) if state.run.step.ndim else _result(self, state)
        return result if is_traced(result) else so_far(result)

    def _check_asks(self, state: SearchState) -> Asked:
        _check_state(state)
        if self._problem is not None or state.asked is None:
            raise TypeError(
                "This search evaluates its problem by itself, so call step. For ask and tell, give Search variables= "
                "in place of the problem."
            )
        return state.asked

    def _table(self, name: str, values: Any, width: int) -> jax.Array:
        wanted = self.batch_size, width
        parts = [
            checks.floats(name, own) for own in (values if isinstance(values, tuple) else [values]) if own is not None
        ]
        if all(own.shape[:1] == wanted[:1] and own.ndim <= 2 for own in parts):
            table = jnp.column_stack([jnp.zeros((self.batch_size, 0)), *parts])
            if table.shape == wanted:
                return table
        shapes = " and ".join(str(own.shape) for own in parts) or None
        sizes = "objectives" if name == "f" else "n_constraints"
        raise ValueError(
            f"{name} must have the shape {wanted}, by batch_size and {sizes}, but got {shapes}. Give a row for each "
            f"design of the last ask, or change {sizes}=."
        )


def _declared(problem: Any, variables: Any, objectives: Any, n_constraints: int, noisy: bool) -> Task:
    if problem is None and variables is not None:
        names, n_obj = (None, objectives) if isinstance(objectives, int) else (objectives, None)
        space = make_space(None, None, False, False, variables)
        return make_task(space, names, False, n_obj, n_constraints, 0, 0.0, noisy=noisy)
    if not isinstance(problem, Problem):
        raise TypeError(
            f"Search needs a jm.Problem, or else variables=, but problem is {problem!r}. For evaluations outside JAX, "
            "use jm.Optimizer."
        )
    if variables is not None or objectives is not None or n_constraints or noisy:
        raise TypeError("problem has its own variables, objectives, n_constraints and noisy. Leave those out.")
    return problem.task


def _n_slots(task: Task, plan: Plan, start: Start) -> int:
    def batch_of(task: Task, plan: Plan) -> jax.Array:
        return steps.ask(task, plan, asking.begin(task, plan, start, jnp.zeros(2, jnp.uint32), 1)[0])[1].mask

    with checks.standard_promotion():
        return len(jax.eval_shape(batch_of, task, plan))


def _check_state(state: Any) -> None:
    if not isinstance(state, SearchState):
        raise TypeError(f"state must come from init, step, ask or tell, but got a {type(state).__name__}.")


@program
def _begin(search: Search, start: Start, words: jax.Array) -> SearchState:
    assert search._problem is not None
    problem, plan, start = lax.stop_gradient((search._problem, search._plan, start))
    run = loop.begin(problem, plan, start, words)
    return SearchState(run, search._problem.args, None if problem.args is None else moving.no_trail(problem, plan, run))


@program
def _step(search: Search, state: SearchState, args: Any) -> SearchState:
    assert search._problem is not None
    latest = state.args if args is None else args
    problem, plan, old = lax.stop_gradient((replace(search._problem, args=latest), search._plan, state))
    run, trail = old.run, old.trail
    if trail is not None and args is not None:
        anew_fn = functools.partial(moving.begun_anew, problem, plan, old.args)
        run, trail = when(differ(problem.args, old.args), lambda both: anew_fn(*both), (run, trail))
    return SearchState(loop.step(problem, trail.planned(plan) if trail else plan, run), latest, trail)


@program
def _begin_asking(search: Search, start: Start, words: jax.Array) -> SearchState:
    task, plan, start = lax.stop_gradient((search._task, search._plan, start))
    run, asked = asking.begin(task, plan, start, words, search.batch_size)
    return SearchState(run, asked=asked)


@program
def _ask(search: Search, state: SearchState) -> tuple[Any, SearchState]:
    assert state.asked is not None
    x, run, asked = asking.ask(*lax.stop_gradient((search._task, search._plan, state.run, state.asked)))
    return search._task.space.layout.in_jax(x), SearchState(run, asked=asked)


@program
def _tell(search: Search, state: SearchState, f: jax.Array, g: jax.Array) -> SearchState:
    assert state.asked is not None
    rows = Rows(x=state.asked.batch.x, f=f, g=g, outputs=f[:, :0], h=f[:, :0])
    run, asked = asking.tell(*lax.stop_gradient((search._task, search._plan, state.run, state.asked, rows)))
    return SearchState(run, asked=asked)


@program
def _result(search: Search, state: SearchState) -> Result:
    task, plan, run = lax.stop_gradient((search._task, search._plan, state.run))
    problem = search._problem
    attach_fn = None if problem is None else functools.partial(with_derivatives, replace(problem, args=state.args))
    return finishing.finish(task, plan, int(Status.INTERRUPTED), run, attach_fn)
