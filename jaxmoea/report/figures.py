"""The pictures that need no interaction, as plotly's JSON."""

import html
import math
import textwrap
from typing import Any

import numpy as np

from jaxmoea.analysis import statistics
from jaxmoea.plot.style import COLORS

_COLORS = (*COLORS, "#8C6D31", "#7B3FBF", "#8FB500")
_SYMBOLS = ("circle", "square", "triangle-up", "diamond", "cross", "triangle-down", "x", "star", "hourglass")
N_COLORS = len(_COLORS)
_HEIGHT, _LINE_HEIGHT, _LINE_LENGTH = 340, 19, 42
Figure = dict[str, Any]


def label(text: Any) -> str:
    """Return text that plotly shows as it is, in lines that fit a phone. It knows no entity for a quote."""
    return "<br>".join(html.escape(line, quote=False) for line in textwrap.wrap(str(text), _LINE_LENGTH))


def marker(number: int) -> dict[str, str]:
    """Return the style of a series. No two of the first 90 are alike."""
    return {"color": _COLORS[number % N_COLORS], "symbol": _SYMBOLS[number % len(_SYMBOLS)]}


def numbers(values: Any) -> list[Any]:
    """Return JSON, which has None for what is not finite."""
    return [value if math.isfinite(value) else None for value in np.asarray(values, float).tolist()]


def trace(x: Any, y: Any, number: int, name: str = "", **more: Any) -> Figure:
    """Return a line, or with `mode` points, in the style of this number."""
    own = marker(number)
    style = {"line": {"color": own["color"]}, "marker": own | {"size": 7}, "showlegend": bool(name)}
    return {"x": numbers(x), "y": numbers(y), "name": label(name), "mode": "lines", **style} | more


def band(x: Any, lower: Any, upper: Any, number: int) -> Figure:
    """Return the area between two lines."""
    area: Figure = {
        "fill": "toself",
        "fillcolor": marker(number)["color"] + "20",
        "line": {"width": 0},
        "hoverinfo": "skip",
    }
    return trace(np.append(x, x[::-1]), np.append(lower, upper[::-1]), number, **area)


def figure(traces: list[Figure], x: str, y: str, **y_axis: Any) -> Figure:
    """Return a picture with named axes. It grows by the height of its legend, which stands below."""
    below = _LINE_HEIGHT * sum(own["name"].count("<br>") + 1 for own in traces if own["showlegend"])
    corner = {"yref": "container", "x": 0, "y": 0, "xanchor": "left", "yanchor": "bottom"}
    axes = {"xaxis": {"title": {"text": label(x)}}, "yaxis": {"title": {"text": label(y)}, **y_axis}}
    size = {"height": _HEIGHT + below, "margin": {"t": 12, "r": 12, "b": 55 + below, "l": 50}}
    return {
        "data": traces,
        "layout": axes | size | {"legend": corner | {"maxheight": below + 20}, "showlegend": bool(below)},
    }


def quartiles(n_evals: np.ndarray, values: np.ndarray, number: int, name: str = "") -> list[Figure]:
    """Return the median of runs `(seeds, marks)`, within their quartiles."""
    x, (lower, median, upper) = np.median(n_evals, axis=0), statistics.quartiles(values)
    finite = np.isfinite(upper)
    return [
        *[band(x[finite], lower[finite], upper[finite], number)] * (len(values) > 1),
        trace(x, median, number, name, mode="lines+markers" if name else "lines"),
    ]
