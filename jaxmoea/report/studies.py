"""What the page says of a study."""

from typing import Any

import numpy as np

from jaxmoea.analysis.scoring import metric_name
from jaxmoea.analysis.study import Study
from jaxmoea.base import tables
from jaxmoea.report import figures
from jaxmoea.run.result import names_of

_METRICS = ("igd_plus", "hypervolume")
_MOST_LINES = 40


def _convergence(study: Study, problem: str) -> figures.Figure | None:
    if all(runs.history is None for runs in study.results[problem].values()):
        return None
    names, curves = list(study.results[problem]), study.curves(problem, _METRICS[0])
    traces = [own for name, curve in curves.items() for own in figures.quartiles(*curve, names.index(name), name)]
    return figures.figure(traces, "evaluations", metric_name(_METRICS[0]), type="log", tickformat="~g", nticks=3)


def _fronts(study: Study, problem: str) -> figures.Figure:
    """Return each algorithm's median run. Past two objectives, each point is a line through its scaled values."""
    row, values, reference = study.results[problem], study.values(_METRICS[0])[problem], study.yardsticks[problem].front
    medians = {name: runs[int(np.argsort(values[name])[len(runs) // 2])] for name, runs in row.items()}
    fronts, first = {name: run.f[run.front_mask] for name, run in medians.items()}, next(iter(medians.values()))
    labels = names_of(first).of_objectives(len(first.maximize))
    if len(labels) == 2:
        truth = figures.trace(
            reference[:, 0], reference[:, 1], 0, "reference set", mode="markers", marker={"color": "#bbb", "size": 3}
        )
        own = (
            figures.trace(f[:, 0], f[:, 1], number, name, mode="markers")
            for number, (name, f) in enumerate(fronts.items())
        )
        return figures.figure([truth, *own], *labels)
    low, span = (reference.min(axis=0), np.ptp(reference, axis=0)) if len(reference) else (0, 0)
    traces = []
    for number, (name, f) in enumerate(fronts.items()):
        lines = (f[:: -(-len(f) // _MOST_LINES) or 1] - low) / np.where(span > 0, span, 1)
        lines = np.pad(lines, ((0, 0), (0, 1)), constant_values=np.nan)  # A gap after each.
        traces.append(
            figures.trace(np.tile(np.arange(lines.shape[1]), len(lines)), lines.ravel(), number, name, opacity=0.45)
        )
    picture = figures.figure(traces, "objective", "share of the reference set's range")
    ticks = {"tickvals": [*range(len(labels))], "ticktext": [*map(figures.label, labels)]}
    picture["layout"]["xaxis"] |= ticks | {"range": [-0.1, len(labels) - 0.9]}
    return picture


def of_study(study: Study) -> dict[str, Any]:
    """Return what the template needs. The tables are HTML, in which all labels are escaped."""
    return {
        "title": "A study",
        "tables": {metric_name(metric): tables.web_page(study._table(metric)) for metric in _METRICS},
        "problems": {problem: (_convergence(study, problem), _fronts(study, problem)) for problem in study.results},
    }
