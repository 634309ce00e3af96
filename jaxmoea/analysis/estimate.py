"""A dense front from a sparse one."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.analysis.inverse import fit_inverse, precision_of
from jaxmoea.analysis.queries import around, ball, overhangs, supported
from jaxmoea.analysis.sources import check_source, cut_short, evaluate_more, for_each_run, front_rows
from jaxmoea.base import checks
from jaxmoea.base.keys import as_words, wrap
from jaxmoea.base.pytree import is_traced, replace
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.programs import Told, repaired_designs
from jaxmoea.compilation.programs import program, with_static
from jaxmoea.compiled.derivatives import with_derivatives
from jaxmoea.compiled.evaluation import evaluated
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem
from jaxmoea.core.rows import Rows, blank_rows, joined_rows
from jaxmoea.core.task import Task
from jaxmoea.models.fronts import FrontModel, at_args
from jaxmoea.pareto.distances import first_positive, in_frame, onto_simplex, without_penalties
from jaxmoea.pareto.fronts import nondominated
from jaxmoea.pareto.weights import directions
from jaxmoea.record.table import design_keys
from jaxmoea.run.finishing import as_result
from jaxmoea.run.result import Result, Solutions, rows_of, within_thresholds
from jaxmoea.run.steps import Batch

_LARGE_ERROR, _MANY_BEATEN = 0.08, 0.15


@checks.standard_promotion()
def estimate_front(
    problem: Problem | BlackBox,
    result: Solutions,
    n_points: int = 1000,
    *,
    near: Any = None,
    radius: float | None = None,
    inverse: FrontModel | None = None,
    lattice: bool = False,
    key: Any = 0,
) -> Result:
    """Ask an inverse map for evenly spread trade-offs, and evaluate its designs with the true functions.

    The result holds the estimates alone, and its `n_evals` counts only their evaluations. An estimate in the gap of a
    broken front, or one that a point of `result` dominates, is not in `front_mask`.
    A sweep gives one estimate per run. It warns if the map's error is large and many estimates are dominated.

    Args:
        problem: The problem that `result` is from.
        result: A result of any algorithm, or its archive.
        n_points: The number of estimates.
        near: Zoom in around this objective vector, in your units and signs. It need not lie on the front.
        radius: The size of that region, roughly, as a share of the front's ranges; 0.1 by default.
        inverse: A map from `fit_inverse`, for other than its default fit; or a model from `learn_front`.
        lattice: Ask for the whole simplex, as the paper does. By default, trade-offs far from every point of `result`
            are given up for more between its points, so that gaps and thin fronts waste no evaluations.
        key: The key of a stochastic problem's evaluations.
    """
    check_source(problem, result)
    n_points, n_obj = checks.count("n_points", n_points), problem.n_obj
    if n_obj < 2:
        raise ValueError("estimate_front needs at least two objectives. With one, the best point is result.front().")
    if near is None and radius is not None:
        raise ValueError("radius is the size of a region, so it needs near=, the objective vector at its centre.")
    inverse = fit_inverse(problem, result) if inverse is None else _checked(problem, result, inverse)
    with precision_of(problem):
        if near is None:
            layout, region = directions(n_obj, n_points), None
        else:
            checks.number("radius", radius := 0.1 if radius is None else radius, 1e-12)
            layout = ball(n_obj, n_points)
            region = checks.floats("near", problem.task.names.in_order("near", near)), radius
            if region[0].shape != (n_obj,) or not (is_traced(region[0]) or np.isfinite(region[0]).all()):
                raise ValueError(f"near must be {n_obj} finite numbers, one per objective, but got {near}.")
        x = _designs(bool(lattice), problem.task, result, inverse, layout, region)
    if isinstance(problem, BlackBox):
        estimate = _evaluate_outside(problem, result, np.asarray(x), as_words(key))
    else:
        estimate = _evaluate(problem, result, x, as_words(key))
    if not is_traced((estimate, result, inverse)):
        _warn_if_worse(result, estimate, inverse)
    return within_thresholds(estimate, result)


def _checked(problem: Problem | BlackBox, result: Solutions, inverse: Any) -> FrontModel:
    if not isinstance(inverse, FrontModel) or inverse.span.shape[:-1] != result.mask.shape[:-1]:
        raise TypeError(
            "inverse must come from jm.fit_inverse(problem, result) or jm.learn_front(problem), with as many runs as "
            "result has."
        )
    if (inverse.space.width, inverse.maximize) != (problem.n_var, problem.maximize):
        raise ValueError("inverse is from a problem with other variables or objectives. Fit one to this problem.")
    return at_args(inverse, problem.args) if isinstance(problem, Problem) else inverse


def _warn_if_worse(source: Solutions, estimate: Result, inverse: FrontModel) -> None:
    """A large error alone can be harmless, since it may lie in variables that only move a design along the front."""
    errors = np.asarray(inverse.error)
    for run in filter(lambda run: errors[run] > _LARGE_ERROR, np.ndindex(errors.shape)):
        known = np.asarray(source.f_minimized)[run][np.asarray(source.front_mask)[run]]
        f = np.asarray(estimate.f_minimized)[run][np.asarray(estimate.mask)[run]]
        beaten = [(known <= row).all(axis=1).any() and not (known == row).all(axis=1).any() for row in f]
        if sum(beaten) > _MANY_BEATEN * len(f):
            warnings.warn(
                f"The inverse map's error is {errors[run]:.0%}, and result dominates "
                f"{np.mean(beaten):.0%} of the estimates, so they may be a worse front than result. Very different "
                "designs seem to share a trade-off. For more points, run with archive= or a larger pop_size.",
                stacklevel=3,
            )
            return


@with_static(0)
def _designs(
    lattice: bool, task: Task, result: Solutions, inverse: FrontModel, layout: jax.Array, region: Any
) -> jax.Array:
    def of_run(pair: tuple[Solutions, FrontModel]) -> jax.Array:
        run, inverse = pair
        rows = without_penalties(front_rows(task, run))
        f = in_frame(rows.f, rows.mask, inverse.ideal, first_positive(inverse.span))
        if region is not None:
            return inverse._flat(around(inverse.project(region[0]), region[1], layout, f, rows.mask))
        return inverse._flat(layout if lattice else supported(layout, onto_simplex(f), rows.mask))

    return lax.stop_gradient(for_each_run(of_run, (result, inverse), result.mask.ndim - 1))


def _estimates(task: Task, source: Solutions, rows: Population, charged: jax.Array) -> Result:
    known = front_rows(task, source)
    rows = rows.only(known.mask.any())
    both = rows.join(known)
    result = as_result(task, rows, jnp.sum(charged & rows.mask), jnp.sum(charged & rows.mask & ~rows.valid))
    front = nondominated(both.f, both.feasible)[: rows.size]
    return replace(result, front_mask=front & ~overhangs(lax.stop_gradient(rows), known))


@program
def _evaluate(problem: Problem, result: Solutions, x: jax.Array, words: jax.Array) -> Result:
    def of_run(pair: tuple[Solutions, jax.Array]) -> Result:
        run, x = pair
        fixed = lax.stop_gradient(problem)
        rows = evaluated(fixed, wrap(words), Batch(fixed.task.space.encode(x), x, jnp.ones(len(x), bool)))
        return _estimates(problem.task, run, with_derivatives(problem, rows), rows.mask)

    return for_each_run(of_run, (result, x), result.mask.ndim - 1)


@program
def _from_values(task: Task, result: Solutions, answer: Told) -> Result:
    def of_run(pair: tuple[Solutions, Told]) -> Result:
        return _estimates(task, pair[0], pair[1].population(task), pair[1].charged)

    return for_each_run(of_run, (result, answer), result.mask.ndim - 1)


def _evaluate_outside(box: BlackBox, result: Solutions, x: np.ndarray, words: Any) -> Result:
    """Evaluate each new design once. Ctrl-C or a dead pool keeps what is finished."""
    flat = repaired_designs(box.task, box.repair, x.reshape(-1, box.n_var))
    wanted = np.broadcast_to(np.any(result.front_mask, axis=-1)[..., None], x.shape[:-1]).reshape(-1)
    wanted = wanted & box.restrictions.possible(flat)
    members = rows_of(result).map(np.asarray).take(np.asarray(result.mask))
    known: dict[Any, Rows] = dict(zip(design_keys(members.x), members.each(), strict=True))
    keys: Any = design_keys(flat) if box.cache else range(len(flat))
    new = list({keys[row]: row for row in np.flatnonzero(wanted)[::-1] if keys[row] not in known}.values())[::-1]
    found = evaluate_more(box, flat[new], words, "estimate")
    known |= {keys[new[i]]: row for i, row in found.items()}
    rows = joined_rows(box.task.widths, [known.get(key) or blank_rows(box.task.widths) for key in keys])
    told = Told(rows._replace(x=flat), np.array([key in known for key in keys]), np.isin(np.arange(len(flat)), new))
    with precision_of(box):
        answer = jax.tree.map(lambda field: field.reshape(*x.shape[:-1], *field.shape[1:]), told)
        estimate = jax.device_get(_from_values(box.task, result, answer))
    return estimate if len(found) == len(new) else cut_short(estimate)
