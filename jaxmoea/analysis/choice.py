"""Picking one design from a front."""

from typing import Any

import numpy as np

from jaxmoea.analysis.sources import check_has_front
from jaxmoea.base import checks
from jaxmoea.core.task import flip
from jaxmoea.pareto.penalties import unpenalized_rows
from jaxmoea.run.result import Solutions, names_of, rows_on_front

_LEAST_BULGE = 0.05


def choose(result: Solutions, weights: Any = None, *, reference: Any = None) -> tuple[Any, np.ndarray]:
    """Return `(x, f)` of one compromise on the front. Objectives count in shares of their ranges, not in units.

    With neither argument it is the knee: the point that bulges farthest towards the ideal point. A front that does not
    bulge has no knee, and gives its most balanced point. With `variables`, `x` is one design as a black box gets it.
    With `objectives`, either argument may be a dict by name.

    Args:
        result: One run's result.
        weights: How much each objective matters. The point whose largest weighted shortfall from the best values is
            least is chosen. Unlike a weighted sum, this reaches concave parts of a front too.
        reference: The objective values that you hope for, in your units and signs, attainable or not. Shortfalls are
            then measured from it.
    """
    if not isinstance(result, Solutions):
        raise TypeError(f"result must come from jm.minimize, but got {type(result).__name__}.")
    check_has_front(result)
    flat, f = rows_on_front(result)[:2]
    x = flat if (variables := names_of(result).variables) is None else variables.each(flat)
    values = flip(f.astype(np.float64), result.maximize)
    usual = values[unpenalized_rows(values)]
    ideal, span = usual.min(axis=0), np.ptp(usual, axis=0)
    unit = np.where(span > 0, span, np.inf)
    scaled = (values - ideal) / unit
    total = scaled.sum(axis=1)
    if weights is None and reference is None and total.min() < 1 - _LEAST_BULGE:
        return x[total.argmin()], f[total.argmin()]
    importance = np.ones(len(span)) if weights is None else _per_objective("weights", weights, result)
    if (importance < 0).any() or not importance.any():
        raise ValueError(f"weights must not be negative, and one must be positive, but got {weights}.")
    goal = ideal if reference is None else flip(_per_objective("reference", reference, result), result.maximize)
    counted = (importance > 0) & (span > 0)
    shortfall = np.max(importance * (values - goal) / unit, axis=1, where=counted, initial=-np.inf)
    best = np.lexsort((total, shortfall))[0]
    return x[best], f[best]


def _per_objective(name: str, value: Any, result: Solutions) -> np.ndarray:
    array, n_obj = checks.real_array(name, names_of(result).in_order(name, value)), len(result.maximize)
    if array.shape != (n_obj,) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be {n_obj} finite numbers, one per objective, but got {value}.")
    return array
