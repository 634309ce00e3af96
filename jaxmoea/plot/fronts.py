"""Pictures of fronts."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.extras import need
from jaxmoea.core.task import flip
from jaxmoea.plot import style
from jaxmoea.plot.points import Points, as_points, drawn_rows, reference_points
from jaxmoea.run.result import Solutions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_TRUTH = "true front"
_ERROR_BARS: dict[str, Any] = {"elinewidth": 0.6, "alpha": 0.4, "zorder": 1.5}
_INCHES_A_COLUMN, _LETTERS_AN_INCH = 0.45, 11


def _objective_axes(ax: "Axes | None", points: Points, renames: bool) -> Any:
    labels, new = points.labels, ax is None
    if len(labels) not in (2, 3):
        raise ValueError(
            f"This plot is for two or three objectives, but there are {len(labels)}. Use jm.plot.parallel."
        )
    drawn = style.axes(ax, three_d=len(labels) == 3)
    if renames or drawn.get_xlabel() in ("", "f0"):
        drawn.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if len(labels) == 3 and (new or not drawn.has_data()):
        drawn.view_init(elev=25, azim=45)
        drawn.locator_params(nbins=4)
        drawn.zaxis.set_rotate_label(False)
        drawn.zaxis.label.set_rotation(90)
        drawn.set_box_aspect(None, zoom=0.88)  # Room for the third label.
    if not len(points.values):
        drawn.annotate("no feasible point", (0.5, 0.5), xycoords="axes fraction", ha="center")
    return drawn


def front(
    result: Any,
    ax: "Axes | None" = None,
    *,
    reference: Any = None,
    label: str | None = None,
    names: Any = None,
    **kwargs: Any,
) -> "Axes":
    """Draw a front in 2-D or 3-D; with more objectives, as `parallel` does. Call it again on `ax` to add another.

    A noisy problem's estimates get bars of one standard error to either side.

    Args:
        result: A result, or an array or frame of objectives `(points, n_obj)`. A sweep's fronts are drawn together.
        ax: The axes to draw on; new ones by default.
        reference: The true front, drawn beneath: points, or a benchmark problem.
        label: The name in the legend.
        names: One axis label per objective, in place of their names.
        kwargs: Any of matplotlib's for a line, such as `color`, `marker`, `markersize` (or `s`) and `alpha`.
    """
    points = as_points(result, names)
    if len(points.labels) > 3:
        return parallel(result, ax, reference=reference, label=label, names=names, **kwargs)
    drawn = _objective_axes(ax, points, names is not None)
    if len(truth := reference_points(reference, len(points.labels))):
        legend = style.once(drawn, _TRUTH)
        drawn.plot(*truth.T, ".", markersize=1.5, color=style.REFERENCE_COLOR, label=legend, zorder=1)
    (color, marker), name = style.next_style(drawn), None if label is None else style.text(label)
    size = np.sqrt(kwargs.pop("s")) if "s" in kwargs else np.clip(40 / np.sqrt(len(points.values) + 1), 1.5, 4)
    ours = {"linestyle": "", "marker": marker, "markersize": size, "color": color, "alpha": 0.85, "zorder": 2}
    edge = {} if kwargs else {"markeredgewidth": 0}  # Crosses and hollow markers are all edge.
    (dots,) = drawn.plot(*points.values.T, label=name, **style.merged(kwargs, **ours, **edge))
    if points.errors is not None and len(points.values):
        bars = dict(zip(("xerr", "yerr", "zerr"), points.errors.T, strict=False))
        drawn.errorbar(*points.values.T, **bars, fmt="none", ecolor=dots.get_color(), **_ERROR_BARS)
    style.legend(drawn)
    return drawn


def _label_columns(ax: Any, labels: list[str], lows: np.ndarray, highs: np.ndarray) -> None:
    """Draw each column's axis, its name and its two ends. Texts that are wider than a column stand upright."""
    ends = [[f"{value:.3g}" for value in values] for values in (lows, highs)]
    letters = _LETTERS_AN_INCH * ax.get_position().width * ax.figure.get_figwidth() / len(labels)
    names_turn, ends_turn = (90 * (max(map(len, texts)) > letters) for texts in (labels, ends[0] + ends[1]))
    for j, texts in enumerate(zip(*ends, strict=True)):
        ax.axvline(j, color="black", linewidth=0.6)
        for height, side, text in zip((-0.02, 1.02), ("top", "bottom"), texts, strict=True):
            ground = {"facecolor": "white", "linewidth": 0, "pad": 1}
            ax.text(j, height, text, ha="center", va=side, size="small", rotation=ends_turn, bbox=ground)
    ax.set_xticks(range(len(labels)), labels, rotation=names_turn)
    ax.set(yticks=[], ylabel="value, on each objective's own scale", xlabel="objective")
    ax.margins(x=min(0.05, 0.6 / len(labels)), y=0.3 if ends_turn else 0.1)


def parallel(
    result: Any,
    ax: "Axes | None" = None,
    *,
    reference: Any = None,
    label: str | None = None,
    names: Any = None,
    **kwargs: Any,
) -> "Axes":
    """Draw parallel coordinates, one line per point. Each objective has its own scale, which the first call sets.

    The arguments are those of `front`.
    """
    points, labels, errors = as_points(result, names)
    drawn, places, truth = style.axes(ax), np.arange(len(labels)), reference_points(reference, len(labels))
    if "_jaxmoea_scale" not in vars(drawn):
        shown = np.vstack([points, truth]) if len(points) + len(truth) else np.zeros((1, len(places)))
        vars(drawn)["_jaxmoea_scale"] = shown.min(axis=0), np.ptp(shown, axis=0)
        if ax is None:
            drawn.figure.set_figwidth(max(drawn.figure.get_figwidth(), _INCHES_A_COLUMN * len(places)))
        _label_columns(drawn, labels, shown.min(axis=0), shown.max(axis=0))
    low, span = vars(drawn)["_jaxmoea_scale"]
    unit = np.where(span > 0, span, 1)
    for rows, bars, color, name, given in (
        (truth, None, style.REFERENCE_COLOR, style.once(drawn, _TRUTH), {}),
        (points, errors, style.next_style(drawn)[0], label, kwargs),
    ):
        if len(rows):
            alpha = float(np.clip(4 / len(rows) ** 0.5, 0.05, 1))
            heights = (rows - low) / unit
            lines = drawn.plot(places, heights.T, **style.merged(given, color=color, linewidth=0.8, alpha=alpha))
            if bars is not None:  # Side by side, so that they can be told apart.
                beside = places + np.linspace(-0.04, 0.04, len(rows))[:, None]
                bars = (bars / unit).ravel()
                drawn.errorbar(
                    beside.ravel(), heights.ravel(), bars, fmt="none", ecolor=lines[0].get_color(), **_ERROR_BARS
                )
            in_legend = style.merged(given, color=color) | {"alpha": 1}
            drawn.plot([], [], label=None if name is None else style.text(name), **in_legend)
    style.legend(drawn, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return drawn


def _as_runs(fronts: Any) -> Solutions:
    each = [as_points(front, None).values for front in fronts]
    f = np.stack([np.pad(v, ((0, max(map(len, each)) - len(v)), (0, 0)), constant_values=np.nan) for v in each])
    real = ~np.isnan(f[..., 0])
    return Solutions(f, f, f[..., :0], f[..., :0], 0 * f[..., 0], real, real, (False,) * f.shape[-1])


def attainment(
    runs: Solutions,
    ax: "Axes | None" = None,
    *,
    percentiles: Any = (0, 50, 100),
    label: str | None = None,
    names: Any = None,
    **kwargs: Any,
) -> "Axes":
    """Draw a two-objective sweep's attainment surfaces: the borders of what a given percentage of the runs reach.

    0 is what any run reaches, 50 the median, and 100 what all reach. `runs` may also be one array of minimised
    points for each run. The other arguments are those of `front`.
    """
    import moocore

    if not isinstance(runs, Solutions):  # Each run's points, as an array or a list.
        runs = _as_runs(runs)
    points = as_points(runs, names)
    if runs.mask.ndim != 2 or len(points.labels) != 2:
        raise ValueError("attainment needs the result of jm.sweep on a problem with two objectives.")
    levels = np.atleast_1d(checks.real_array("percentiles", percentiles))
    for level in levels:
        checks.number("each of percentiles", level, 0, 100)
    drawn = _objective_axes(ax, points, names is not None)
    color = style.next_style(drawn)[0]
    values, owners = flip(points.values, runs.maximize), np.nonzero(drawn_rows(runs))[0]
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
            line = style.merged(kwargs, color=color, linestyle=dashes)
            drawn.step(*flip(edge, runs.maximize).T, where="post", label=name, **line)
    style.legend(drawn)
    return drawn


def density(result: Any, ax: "Axes | None" = None, *, n_neighbors: int = 5, names: Any = None, **kwargs: Any) -> "Axes":
    """Colour a front by the mean distance to its nearest neighbours, as the Pareto estimation paper does.

    Distances are in units of the front's ranges, and then scaled to run from 0, the densest, to 1, the sparsest.
    `kwargs` go to matplotlib's `scatter`, and the other arguments are those of `front`.
    """
    from scipy.spatial import KDTree

    mpl = need("matplotlib", "plot")
    named = as_points(result, names)
    if len(points := named.values) <= checks.count("n_neighbors", n_neighbors):
        raise ValueError(f"The front has {len(points)} points, so n_neighbors must be below that, not {n_neighbors}.")
    drawn, span = _objective_axes(ax, named, names is not None), np.ptp(points, axis=0)
    scaled = points / np.where(span > 0, span, 1)
    distance = KDTree(scaled).query(scaled, k=n_neighbors + 1)[0][:, 1:].mean(axis=1)
    shade = (distance - distance.min()) / (np.ptp(distance) or 1)
    flat = {"depthshade": False} if points.shape[1] == 3 else {}
    shades = mpl.colormaps["plasma"](np.linspace(0, 0.72, 256))  # Its yellow end is lost on white.
    colors = mpl.colors.ListedColormap(shades)
    ours = {"s": np.clip(2500 / len(points), 6, 30), "cmap": colors, "vmin": 0, "vmax": 1, **flat}
    edge = {} if kwargs else {"linewidths": 0}
    dots = drawn.scatter(*points.T, c=shade, **(ours | edge | kwargs))
    drawn.figure.colorbar(dots, ax=drawn, shrink=0.7, label="sparseness (0 is densest)")
    return drawn
