"""Pictures of a study."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmoea.analysis.scoring import metric_name
from jaxmoea.analysis.statistics import quartiles
from jaxmoea.analysis.study import Study
from jaxmoea.base import checks
from jaxmoea.plot import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW = "most runs infeasible: median of the others"


def _problem(study: Study, problem: str | None) -> str:
    if not isinstance(study, Study):
        raise TypeError(f"study must come from jm.compare, but got {type(study).__name__}.")
    if problem is None and len(study.results) == 1:
        return next(iter(study.results))
    checks.choice("problem", problem, list(study.results))
    return str(problem)


def _finish(ax: Any, problem: str, metric: str, values: np.ndarray) -> None:
    finite = values[np.isfinite(values)]
    if len(finite) and finite.min() > 0 and finite.max() > 20 * finite.min():
        ax.set_yscale("log")
    ax.set(title=style.text(problem), ylabel=metric_name(metric))


def convergence(
    study: Study, problem: str | None = None, metric: str = "igd", ax: "Axes | None" = None, **kwargs: Any
) -> "Axes":
    """Draw each algorithm's median metric against evaluations, with a band between the quartiles over the seeds.

    Where most runs have no feasible point yet, a hollow marker shows the median of the others.
    The study needs `history=`. `problem` may be left out if it has only one. `kwargs` are matplotlib's for a line.
    """
    problem = _problem(study, problem)
    curves, drawn, medians = study.curves(problem, metric), style.axes(ax), []
    for name, (n_evals, values) in curves.items():
        color, marker = style.next_style(drawn)
        low, median, high = quartiles(values)
        few = np.isinf(median) & np.isfinite(values).any(axis=0)  # A run with no feasible point yet is infinite.
        median[few] = np.nanmedian(np.where(np.isinf(values), np.nan, values)[:, few], axis=0)
        spent, every = np.median(n_evals, axis=0), max(len(median) // 10, 1)
        line = style.merged(kwargs, color=color, marker=marker, markersize=4, markevery=every)
        drawn.plot(spent, median, label=style.text(name), **line)
        drawn.fill_between(spent, low, high, color=line["color"], alpha=0.2, linewidth=0)
        if few.any():
            drawn.plot(spent[few], median[few], marker, color=line["color"], markerfacecolor="white", markersize=6)
            drawn.plot([], [], "ko", markerfacecolor="white", label=style.once(drawn, _FEW))
        medians.append(median)
    _finish(drawn, problem, metric, np.concatenate(medians))
    if not np.isfinite(np.concatenate(medians)).any():
        drawn.annotate("no feasible point", (0.5, 0.5), xycoords="axes fraction", ha="center")
    drawn.set_xlabel("evaluations")
    drawn.locator_params(axis="x", nbins=5)
    style.legend(drawn)
    return drawn


def box(
    study: Study, problem: str | None = None, metric: str = "igd", ax: "Axes | None" = None, **kwargs: Any
) -> "Axes":
    """Draw one box per algorithm, over the seeds. Runs with no feasible point are counted under the label.

    `kwargs` go to matplotlib's `boxplot`, but `color` and `alpha` are those of the boxes.
    """
    problem = _problem(study, problem)
    samples, drawn, labels = study.values(metric)[problem], style.axes(ax), []
    for place, (name, sample) in enumerate(samples.items()):
        finite, given = sample[np.isfinite(sample)], dict(kwargs)
        fill = {"facecolor": given.pop("color", style.next_style(drawn)[0]), "alpha": given.pop("alpha", 0.6)}
        ours = {"widths": 0.6, "patch_artist": True, "boxprops": fill, "medianprops": {"color": "k"}}
        drawn.boxplot(finite, positions=[place], **(ours | given))
        missing = len(sample) - len(finite)
        labels.append(style.text(name) + (f"\n({missing} infeasible)" if missing else ""))
    slanted = {"rotation": 30, "ha": "right"} if max(map(len, labels)) * len(labels) > 40 else {}
    drawn.set_xticks(range(len(labels)), labels, **slanted)
    drawn.set_xlabel("algorithm")
    _finish(drawn, problem, metric, np.concatenate(list(samples.values())))
    return drawn
