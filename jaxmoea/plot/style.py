"""What all plots share."""

from typing import TYPE_CHECKING, Any

from jaxmoea.base.extras import need

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under common colour blindness. Markers tell series apart too.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
REFERENCE_COLOR = "#999999"


def axes(ax: "Axes | None", three_d: bool = False) -> Any:
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        figure = need("matplotlib.pyplot", "plot").figure(layout="constrained")
        ax = figure.add_subplot(projection="3d" if three_d else None)
    elif three_d != (ax.name == "3d"):
        wanted = "axes made with projection='3d'" if three_d else "flat axes"
        raise ValueError(f"For this plot, ax must be {wanted}.")
    return ax


def next_style(ax: Any) -> tuple[str, str]:
    """Return a colour and a marker that these axes have not had from us yet."""
    used = vars(ax).setdefault("_jaxmoea_series", 0)
    vars(ax)["_jaxmoea_series"] = used + 1
    return COLORS[used % len(COLORS)], _MARKERS[used % len(_MARKERS)]


def text(label: Any) -> str:
    """Return a label that matplotlib shows as it is: not as mathematics, and not hidden by a leading underscore."""
    plain = str(label).replace("$", r"\$")
    return " " + plain if plain.startswith("_") else plain


def legend(ax: Any, **placement: Any) -> None:
    """Show a legend, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(edgecolor="none", framealpha=0.7, fontsize="small", **placement)


def merged(given: dict[str, Any], **ours: Any) -> dict[str, Any]:
    """Return our keywords for a line, overridden by a user's, who may use short names such as `c` and `ms`."""
    return ours | need("matplotlib.cbook", "plot").normalize_kwargs(given, need("matplotlib.lines", "plot").Line2D)


def once(ax: Any, label: str) -> str | None:
    """Return the label, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label
