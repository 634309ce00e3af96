"""Beginning anew from a run's members, when the problem's `args` have moved."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.base.keys import words_of
from jaxmoea.base.pytree import replace
from jaxmoea.compiled import loop
from jaxmoea.core.arguments import flat_numbers
from jaxmoea.core.population import Population, lean
from jaxmoea.core.problem import Problem
from jaxmoea.kernels import random
from jaxmoea.kernels.linalg import matmul
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.pareto.distances import first_positive, measured, onto_simplex
from jaxmoea.pareto.survival import leading
from jaxmoea.run import steps
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan
from jaxmoea.run.steps import Batch, Run

_REACH = 0.05  # Members within this distance of trade-offs move together.
_EVERY = 3  # For so many members there is one forecast, and one random design, since the front may have to spread anew.
_JITTER = 0.05  # It stands in for a forecast, where the last move says nothing of this one.
_PAST_PATIENCE = 1 / 3


class Trail(NamedTuple):
    """The members before the latest move, and that move of the `args`."""

    members: Population
    move: jax.Array

    def planned(self, plan: Plan) -> Plan:
        """Return the plan for the next step. Once the `args` move, it skips the patient start of a long run."""
        return replace(plan, least_progress=jnp.where(self.members.mask.any(), _PAST_PATIENCE, 0))


def no_trail(problem: Problem, plan: Plan, run: Run) -> Trail:
    """Return the trail of a run whose `args` have not moved yet."""
    return Trail(
        lean(plan.algorithm.population(run.state), "u").only(jnp.bool(False)),
        jnp.zeros_like(flat_numbers(problem.args)),
    )


def _trade_offs(rows: Population) -> jax.Array:
    return onto_simplex(jnp.maximum(measured(rows, leading(rows), True), 0))


def _designs_near(p: jax.Array, rows: Population) -> jax.Array:
    """Return, for each trade-off, the mean design of the leading rows around it."""
    table = squared_distance(p.T[:, :, None], _trade_offs(rows).T[:, None])
    weights = jax.nn.softmax(jnp.where(leading(rows)[None], -table / (2 * _REACH**2), -1e30), axis=1)
    return matmul(weights, jnp.where(rows.mask[:, None], rows.u, 0.5))


def _forecast(key: jax.Array, members: Population, trail: Trail, move: jax.Array) -> jax.Array:
    """Return where some members would go, if their part of the Pareto set follows the `args` as it did last time."""
    p, u = _trade_offs(members)[::_EVERY], members.u[::_EVERY]
    again = jnp.clip(jnp.sum(move * trail.move) / first_positive(jnp.sum(trail.move**2)), -2, 2)
    shift = again * (_designs_near(p, members) - _designs_near(p, trail.members))
    return u + jnp.where(again != 0, shift, _JITTER * random.to_normal(random.uniform(key, u.shape)))


def begun_anew(problem: Problem, plan: Plan, old_args: Any, run: Run, trail: Trail) -> tuple[Run, Trail]:
    """Return a run from the members and some new designs, all evaluated by this problem. It keeps only the counts."""
    space, members = problem.task.space, plan.algorithm.population(run.state)
    move = flat_numbers(problem.args) - flat_numbers(old_args)
    key_fill, key_forecast, key_run = random.split(run.step_keys.ask, 3, 1)
    fill, is_member = space.sample(random.uniform(key_fill, members.u.shape)), members.mask[:, None]
    ahead = jnp.concatenate([space.snap(_forecast(key_forecast, members, trail, move)), fill[::_EVERY]])
    u = jnp.concatenate([jnp.where(is_member, members.u, fill), ahead])
    x = jnp.concatenate([jnp.where(is_member, members.x, space.decode(fill)), space.decode(ahead)])
    mask = jnp.concatenate([members.mask | (not plan.algorithm.accepts_padding()), *[members.mask[::_EVERY]] * 2])
    rows = loop.evaluate(problem, words := words_of(key_run), jnp.int32(0), Batch(u, x, mask))
    new = steps.begin(problem.task, plan, Start(x[:0], n_spent=run.n_evals), words, rows)
    return new._replace(n_failed=run.n_failed + new.n_failed), Trail(lean(members, "u"), move)
