"""What the page says of a study."""

import re
from typing import Any

import numpy as np

from jaxmoea.analysis.scoring import metric_name
from jaxmoea.analysis.study import Study
from jaxmoea.base import tables
from jaxmoea.base.tables import Cell
from jaxmoea.report import figures
from jaxmoea.run.result import names_of

_METRICS = ("igd_plus", "hypervolume")
_MOST_LINES = 40


def _convergence(study: Study, problem: str) -> figures.Figure | None:
    if all(runs.history is None for runs in study.results[problem].values()):
        return None
    names, curves = list(study.results[problem]), study.curves(problem, _METRICS[0])
    traces = [own for name, curve in curves.items() for own in figures.quartiles(*curve, names.index(name), name)]
    traces.sort(key=lambda own: "fill" not in own)  # No band hides a line.
    if all(y is None for own in traces for y in own["y"]):
        return None
    return figures.figure(traces, "evaluations", metric_name(_METRICS[0]), type="log", tickformat="~g", nticks=3)


def _fronts(study: Study, problem: str, feasible: dict[str, np.ndarray]) -> figures.Figure | None:
    """Return each algorithm's median run. Past two objectives, each point is a line through its scaled values."""
    row, values, reference = study.results[problem], study.values(_METRICS[0])[problem], study.yardsticks[problem].front
    fronts = {}
    for number, (name, flags) in enumerate(feasible.items()):
        if flags.any():
            run = row[name][int(np.argsort(values[name])[flags.sum() // 2])]
            fronts[number, name] = run.f[run.front_mask]
    if not fronts:
        return None
    first = next(iter(row.values()))
    labels = names_of(first).of_objectives(len(first.maximize))
    if len(labels) == 2:
        truth = figures.trace(
            reference[:, 0], reference[:, 1], 0, "reference set", mode="markers", marker={"color": "#bbb", "size": 3}
        )
        own = (figures.trace(f[:, 0], f[:, 1], *series, mode="markers") for series, f in fronts.items())
        return figures.figure([truth, *own], *labels)
    low, span = (reference.min(axis=0), np.ptp(reference, axis=0)) if len(reference) else (0, 0)
    traces = []
    for (number, name), f in fronts.items():
        lines = (f[:: -(-len(f) // _MOST_LINES) or 1] - low) / np.where(span > 0, span, 1)
        lines = np.pad(lines, ((0, 0), (0, 1)), constant_values=np.nan)  # A gap after each.
        places = np.tile(np.arange(lines.shape[1]), len(lines))
        traces.append(figures.trace(places, lines.ravel(), number, name, opacity=0.5, mode="lines+markers"))
    picture = figures.figure(traces, "objective", "share of the reference set's range")
    ticks = {"tickvals": [*range(len(labels))], "ticktext": [*map(figures.label, labels)]}
    picture["layout"]["xaxis"] |= ticks | {"range": [-0.1, len(labels) - 0.9]}
    return picture


def _warning(feasible: dict[str, np.ndarray]) -> str:
    flags = np.concatenate([*feasible.values()])
    if not flags.any():
        return f"None of the {len(flags)} runs found a feasible design, so there is nothing to draw."
    some = f"{np.sum(~flags)} of the {len(flags)} runs found no feasible design. The tables count them by algorithm."
    return some * (not flags.all())


def _table(study: Study, metric: str, baseline: str | None) -> str:
    """Return HTML in which all labels are escaped, and no number is broken at the sign of its exponent."""

    def unbroken(cell: str | Cell) -> str | Cell:
        return cell if isinstance(cell, str) else cell._replace(text=re.sub(r"\S+", r"<span>\g<0></span>", cell.text))

    table = study._table(metric, "median", baseline)
    return tables.web_page(table._replace(rows=[[*map(unbroken, row)] for row in table.rows]))


def of_study(study: Study, baseline: str | None) -> dict[str, Any]:
    """Return what the template needs."""
    all_runs = [runs for row in study.results.values() for runs in row.values()]
    return {
        "title": "A study",
        "baseline": study._baseline(baseline) if len(all_runs) > len(study.results) else None,
        "tables": {metric_name(own): _table(study, own, baseline) for own in _METRICS},
        "has_history": any(runs.history is not None for runs in all_runs),
        "problems": {
            name: {
                "warning": _warning(flags),
                "convergence": _convergence(study, name),
                "fronts": _fronts(study, name, flags),
            }
            for name, flags in study.feasible().items()
        },
    }
