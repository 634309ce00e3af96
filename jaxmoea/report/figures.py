"""The pictures that need no interaction, as plotly's JSON."""

import html
import math
from typing import Any

import numpy as np

COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
Figure = dict[str, Any]


def label(text: Any) -> str:
    """Return text that plotly shows as it is. It would read tags, but knows no entity for a quote."""
    return html.escape(str(text), quote=False)


def numbers(values: Any) -> list[Any]:
    """Return JSON, which has None for what is not finite."""
    return [value if math.isfinite(value) else None for value in np.asarray(values, float).tolist()]


def trace(x: Any, y: Any, number: int, name: str = "", **more: Any) -> Figure:
    """Return a line, or with `mode` points, in the colour of this number."""
    color = COLORS[number % len(COLORS)]
    style = {"line": {"color": color}, "marker": {"color": color, "size": 6}, "showlegend": bool(name)}
    return {"x": numbers(x), "y": numbers(y), "name": label(name), "mode": "lines", **style} | more


def band(x: Any, lower: Any, upper: Any, number: int) -> Figure:
    """Return the area between two lines."""
    area: Figure = {
        "fill": "toself",
        "fillcolor": COLORS[number % len(COLORS)] + "30",
        "line": {"width": 0},
        "hoverinfo": "skip",
    }
    return trace(np.append(x, x[::-1]), np.append(lower, upper[::-1]), number, **area)


def figure(traces: list[Figure], x: str, y: str, **y_axis: Any) -> Figure:
    """Return a picture with named axes."""
    return {
        "data": traces,
        "layout": {"xaxis": {"title": {"text": label(x)}}, "yaxis": {"title": {"text": label(y)}, **y_axis}},
    }


def quartiles(n_evals: np.ndarray, values: np.ndarray, number: int, name: str = "") -> list[Figure]:
    """Return the median of runs `(seeds, marks)`, within their quartiles."""
    x = np.median(n_evals, axis=0)
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest")
    finite = np.isfinite(upper)
    return [
        *[band(x[finite], lower[finite], upper[finite], number)] * (len(values) > 1),
        trace(x, median, number, name),
    ]
