"""Scoring the runs on one problem against one yardstick."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea import indicators
from jaxmoea.base import checks
from jaxmoea.compilation.placement import on_host
from jaxmoea.compilation.programs import with_static
from jaxmoea.core.task import flip
from jaxmoea.indicators.volume import MOST_OBJECTIVES
from jaxmoea.pareto.penalties import unpenalized_rows
from jaxmoea.pareto.weights import thin
from jaxmoea.run.result import Solutions

_AGAINST_FRONT = ("igd", "igd_plus", "gd", "additive_epsilon", "front_distance", "diversity", "delineation")
METRICS = (*_AGAINST_FRONT, "hypervolume", "hypervolume_difference", "hypervolume_ratio")
_ESTIMATED_FROM, N_DIRECTIONS = 7, 2**16


def metric_name(metric: str) -> str:
    """Return a metric's name as a caption or an axis shows it."""
    return {"igd": "IGD", "igd_plus": "IGD+", "gd": "GD"}.get(metric, metric.replace("_", " ").capitalize())


class Yardstick(NamedTuple):
    """What all algorithms on a problem are measured by, in the user's units and signs.

    Attributes:
        front: The reference set.
        ref_point: The hypervolume's reference point.
        source: Where the reference set is from: "true front", "given" or "pooled".
    """

    front: np.ndarray
    ref_point: np.ndarray
    source: str


def pooled_front(results: Iterable[Solutions], n_points: int) -> np.ndarray:
    """Return up to `n_points` well-spread, minimised points of the front of all runs together."""
    import moocore

    points = np.unique(np.concatenate([r.f_minimized[r.front_mask] for r in results]).astype(np.float64), axis=0)
    points = points[unpenalized_rows(points)]
    points = points[moocore.is_nondominated(points)] if len(points) else points
    if len(points) > n_points:
        span = np.ptp(points, axis=0)
        points = points[thin(points / np.where(span > 0, span, 1), n_points, np.unique(points.argmin(axis=0)))]
    return points


class Wish(NamedTuple):
    """What is known of a yardstick before any run. What is None follows from the runs."""

    front: Any
    ref_point: Any
    source: str
    n_points: int


def wish_for(problem: Any, front: Any, ref_point: Any, n_points: int) -> Wish:
    """Return the wish for a given reference set, or else for the true front, or else for the pooled one."""
    if front is None and hasattr(problem, "pareto_front"):
        return Wish(problem.pareto_front(n_points), ref_point, "true front", n_points)
    return Wish(front, ref_point, "pooled" if front is None else "given", n_points)


def make_yardstick(wish: Wish, results: Sequence[Solutions]) -> Yardstick:
    """Return a problem's yardstick. The default reference point lies a tenth of the ranges beyond the nadir."""
    maximize, ref_point = results[0].maximize, wish.ref_point
    front = flip(pooled_front(results, wish.n_points), maximize) if wish.front is None else wish.front
    if ref_point is None:
        points = flip(front, maximize) if len(front) else np.zeros((1, len(maximize)))
        nadir, span = points.max(axis=0), np.ptp(points, axis=0)
        ref_point = flip(nadir + 0.1 * np.where(span > 0, span, np.where(nadir != 0, abs(nadir), 1)), maximize)
    return Yardstick(front, np.broadcast_to(ref_point, (len(maximize),)), wish.source)


def scores(metric: str, solutions: Solutions, yardstick: Yardstick, normalize: bool) -> np.ndarray:
    """Return one number for each run, or each snapshot, along the leading axes."""
    checks.choice("metric", metric, METRICS)
    front, ref_point = (flip(v, solutions.maximize) for v in yardstick[:2])
    # Shifted in float64, so that a large common offset costs no precision.
    origin, span = (front.min(axis=0), np.ptp(front, axis=0)) if len(front) else (0.0, 0.0)
    unit = np.where(span > 0, span, 1) if normalize else 1
    f, front, ref_point = ((v - origin) / unit for v in (solutions.f_minimized, front, ref_point))
    mask = solutions.violation <= 0 if metric == "delineation" else solutions.front_mask
    sets = f.reshape(-1, *f.shape[-2:]), mask.reshape(-1, mask.shape[-1])
    if metric in _AGAINST_FRONT:
        return _of_each(getattr(indicators, metric), sets, front).reshape(f.shape[:-2])
    volumes = _volumes(sets, ref_point).reshape(f.shape[:-2])
    if metric == "hypervolume":
        return volumes
    (best,) = _volumes((front[None], np.ones((1, len(front)), bool)), ref_point)
    with np.errstate(divide="ignore", invalid="ignore"):
        return best - volumes if metric == "hypervolume_difference" else 1 - volumes / best


def is_estimated(metric: str, n_obj: int) -> bool:
    """Return whether a study estimates a metric. An exact hypervolume takes seconds there, or hours."""
    return metric not in _AGAINST_FRONT and _ESTIMATED_FROM <= n_obj <= MOST_OBJECTIVES


def _volumes(sets: tuple[np.ndarray, np.ndarray], ref_point: np.ndarray) -> np.ndarray:
    import moocore

    if not is_estimated("hypervolume", len(ref_point)):
        return _of_each(indicators.hypervolume, sets, ref_point)
    inside = (f[mask & (f < ref_point).all(axis=1)].astype(float) for f, mask in zip(*sets, strict=True))
    return np.array([moocore.hv_approx(f, ref_point, nsamples=N_DIRECTIONS) if len(f) else 0.0 for f in inside])


def _of_each(indicator: Callable[..., jax.Array], sets: Any, against: np.ndarray) -> np.ndarray:
    with jax.enable_x64(True), on_host():
        return np.asarray(_each(indicator, sets, against), np.float64)


@with_static(0)
def _each(indicator: Callable[..., jax.Array], sets: Any, against: Any) -> jax.Array:
    return jax.lax.map(lambda one: indicator(one[0], against, one[1]), sets)
