"""What a plot is given, as points with the names of their axes."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base import checks
from jaxmoea.core.names import numbered
from jaxmoea.pareto.penalties import unpenalized_rows
from jaxmoea.plot import style
from jaxmoea.run.result import Solutions, names_of


class Points(NamedTuple):
    """Objective vectors, the label of each axis, and the values' standard errors if they are estimates."""

    values: np.ndarray
    labels: list[str]
    errors: np.ndarray | None = None


def drawn_rows(result: Solutions) -> np.ndarray:
    """Return `front_mask`, without the rows whose penalty would flatten the picture."""
    rows = np.array(result.front_mask)
    sound = unpenalized_rows(np.asarray(result.f_minimized, np.float64)[rows])
    if not sound.all():
        warnings.warn(
            f"{np.sum(~sound)} point(s) with a huge value, as for a failure, are not drawn. To see all, pass an array.",
            stacklevel=4,
        )
    rows[rows.copy()] = sound
    return rows


def as_points(result: Any, names: Any) -> Points:
    """Return a result's front, or those of all runs of a sweep; or the finite rows of an array or a frame."""
    errors = None
    if isinstance(result, Solutions):
        values = np.asarray(result.f, np.float64)[rows := drawn_rows(result)]
        errors = None if result.f_error is None else np.asarray(result.f_error, np.float64)[rows]
        own, maximize = names_of(result).objectives, result.maximize
    else:
        wanted = "result must come from jm.minimize or jm.sweep, or be an array of objectives (points, n_obj)"
        try:
            values = checks.real_array("result", result)
        except ValueError:
            raise TypeError(f"{wanted}, but got a {type(result).__name__} that holds other things.") from None
        if values.ndim != 2:
            raise ValueError(f"{wanted}, but has shape {values.shape}.")
        values, maximize = values[np.isfinite(values).all(axis=1)], (False,) * values.shape[1]
        own = tuple(result.columns) if hasattr(result, "columns") else None
    if names is not None and (isinstance(names, str) or len(names) != len(maximize)):
        raise ValueError(f"names must be {len(maximize)} labels, one per objective, but got {names!r}.")
    chosen = own if names is None else names
    pairs = zip(numbered("f", len(maximize)) if chosen is None else chosen, maximize, strict=True)
    return Points(values, [style.text(name) + " (maximised)" * flag for name, flag in pairs], errors)


def reference_points(reference: Any, n_obj: int) -> np.ndarray:
    """Return the points of a true front, from a benchmark problem or as they are given."""
    if hasattr(reference, "pareto_front"):
        reference = reference.pareto_front(1000 if n_obj == 2 else 1540)
    return checks.as_rows("reference", [] if reference is None else reference, n_obj)
