"""Pictures of fronts."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.core.problem import flip
from jaxmoea.plot import style
from jaxmoea.run.initial import as_rows
from jaxmoea.run.result import Solutions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _points(result: Any) -> np.ndarray:
    """Return the front's objectives; for a sweep, those of all runs."""
    if not isinstance(result, Solutions):
        raise TypeError(f"result must come from jm.minimize or jm.sweep, but got {type(result).__name__}.")
    return np.asarray(result.f, np.float64)[np.asarray(result.front_mask)]


def _reference_points(reference: Any, n_obj: int) -> np.ndarray:
    if hasattr(reference, "pareto_front"):
        reference = reference.pareto_front(1000 if n_obj == 2 else 1540)
    return as_rows("reference", reference, n_obj)


def _objective_axes(ax: "Axes | None", result: Solutions, names: Any) -> Any:
    labels, new = style.objective_names(result.maximize, names), ax is None
    if len(labels) not in (2, 3):
        raise ValueError(
            f"This plot is for two or three objectives, but there are {len(labels)}. Use jm.plot.parallel."
        )
    drawn = style.axes(ax, three_d=len(labels) == 3)
    if names is not None or not drawn.get_xlabel():
        drawn.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if len(labels) == 3 and (new or not drawn.has_data()):
        drawn.view_init(elev=25, azim=45)
        drawn.locator_params(nbins=4)
        drawn.zaxis.set_rotate_label(False)
        drawn.zaxis.label.set_rotation(90)
        drawn.set_box_aspect(None, zoom=0.88)  # Room for the third label.
    if not np.any(result.front_mask):
        drawn.annotate("no feasible point", (0.5, 0.5), xycoords="axes fraction", ha="center")
    return drawn


def front(
    result: Solutions, ax: "Axes | None" = None, *, reference: Any = None, label: str | None = None, names: Any = None
) -> "Axes":
    """Draw a front in 2-D or 3-D; with more objectives, as `parallel` does. Call it again on `ax` to add another.

    Args:
        result: A result. A sweep's fronts are drawn together.
        ax: The axes to draw on; new ones by default.
        reference: The true front, drawn beneath: points, or a benchmark problem.
        label: The name in the legend.
        names: One axis label per objective.
    """
    points = _points(result)
    if points.shape[1] > 3:
        return parallel(result, ax, reference=reference, label=label, names=names)
    drawn = _objective_axes(ax, result, names)
    if reference is not None:
        truth = _reference_points(reference, points.shape[1])
        drawn.plot(*truth.T, ".", markersize=1.5, color=style.REFERENCE_COLOR, label="true front", zorder=1)
    color, marker = style.next_style(drawn)
    size, name = float(np.clip(40 / np.sqrt(len(points) + 1), 1.5, 4)), None if label is None else style.text(label)
    drawn.plot(*points.T, marker, markersize=size, markeredgewidth=0, color=color, alpha=0.85, label=name, zorder=2)
    style.legend(drawn)
    return drawn


def parallel(
    result: Solutions, ax: "Axes | None" = None, *, reference: Any = None, label: str | None = None, names: Any = None
) -> "Axes":
    """Draw parallel coordinates, one line per point. Each objective has its own scale, which the first call sets.

    The arguments are those of `front`.
    """
    points = _points(result)
    drawn, places = style.axes(ax), np.arange(points.shape[1])
    truth = points[:0] if reference is None else _reference_points(reference, len(places))
    if "_jaxmoea_scale" not in vars(drawn):
        shown = np.vstack([points, truth]) if len(points) + len(truth) else np.zeros((1, len(places)))
        vars(drawn)["_jaxmoea_scale"] = shown.min(axis=0), np.ptp(shown, axis=0)
        for j, low, high in zip(places, shown.min(axis=0), shown.max(axis=0), strict=True):
            drawn.axvline(j, color="black", linewidth=0.6)
            for height, value in ((-0.04, low), (1.04, high)):
                drawn.text(j, height, f"{value:.3g}", ha="center", va="center", size="small", backgroundcolor="white")
        drawn.set_xticks(places, style.objective_names(result.maximize, names))
        drawn.set(yticks=[], ylabel="value, on each objective's own scale", xlabel="objective")
        drawn.margins(y=0.1)
    low, span = vars(drawn)["_jaxmoea_scale"]
    for rows, color, name in (
        (truth, style.REFERENCE_COLOR, "true front"),
        (points, style.next_style(drawn)[0], label),
    ):
        if len(rows):
            heights = (rows - low) / np.where(span > 0, span, 1)
            drawn.plot(
                places, heights.T, color=color, linewidth=0.8, alpha=float(np.clip(4 / len(rows) ** 0.5, 0.05, 1))
            )
            drawn.plot([], [], color=color, label=None if name is None else style.text(name))
    style.legend(drawn, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return drawn


def attainment(
    runs: Solutions,
    ax: "Axes | None" = None,
    *,
    percentiles: Any = (0, 50, 100),
    label: str | None = None,
    names: Any = None,
) -> "Axes":
    """Draw a two-objective sweep's attainment surfaces: the borders of what a given percentage of the runs reach.

    0 is what any run reaches, 50 the median, and 100 what all reach. The other arguments are those of `front`.
    """
    import moocore

    points = _points(runs)
    if runs.mask.ndim != 2 or points.shape[1] != 2:
        raise ValueError("attainment needs the result of jm.sweep on a problem with two objectives.")
    levels = np.atleast_1d(checks.real_array("percentiles", percentiles))
    for level in levels:
        checks.number("each of percentiles", level, 0, 100)
    drawn = _objective_axes(ax, runs, names)
    color, values, owners = style.next_style(drawn)[0], flip(points, runs.maximize), np.nonzero(runs.front_mask)[0]
    n_feasible = len(np.unique(owners))
    for level in levels:
        dashes = "-" if level == 50 else ":" if level < 50 else "--"
        needed = max(int(np.ceil(level / 100 * len(runs) - 1e-9)), 1)  # A run with no feasible point attains nothing.
        if needed <= n_feasible:
            corners = moocore.eaf(values, sets=owners, percentiles=[100 * (needed - 0.5) / n_feasible])[:, :2]
            corners = corners[np.argsort(corners[:, 0])]
            edge = np.vstack([[corners[0, 0], values[:, 1].max()], corners, [values[:, 0].max(), corners[-1, 1]]])
            name = {0: "best", 50: "median", 100: "worst"}.get(level, f"{level:g}%")
            name = name if label is None else f"{style.text(label)}, {name}"
            drawn.step(*flip(edge, runs.maximize).T, where="post", color=color, linestyle=dashes, label=name)
    style.legend(drawn)
    return drawn


def density(result: Solutions, ax: "Axes | None" = None, *, n_neighbors: int = 5, names: Any = None) -> "Axes":
    """Colour a front by the mean distance to its nearest neighbours, as the Pareto estimation paper does.

    Distances are in units of the front's ranges, and then scaled to run from 0, the densest, to 1, the sparsest.
    """
    from scipy.spatial import KDTree

    points = _points(result)
    if len(points) <= checks.count("n_neighbors", n_neighbors):
        raise ValueError(f"The front has {len(points)} points, so n_neighbors must be below that, not {n_neighbors}.")
    drawn, span = _objective_axes(ax, result, names), np.ptp(points, axis=0)
    scaled = points / np.where(span > 0, span, 1)
    distance = KDTree(scaled).query(scaled, k=n_neighbors + 1)[0][:, 1:].mean(axis=1)
    shade = (distance - distance.min()) / (np.ptp(distance) or 1)
    flat = {"depthshade": False} if points.shape[1] == 3 else {}
    dots = drawn.scatter(*points.T, c=shade, s=8, cmap="viridis_r", vmin=0, vmax=1, linewidths=0, **flat)
    drawn.figure.colorbar(dots, ax=drawn, shrink=0.7, label="sparseness (0 is densest)")
    return drawn
