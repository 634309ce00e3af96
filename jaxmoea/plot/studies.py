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

_LEVELS = np.geomspace(1e-3, 0.999, 31)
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
    if spent[0] > 0 and np.median(spent) < spent[-1] / 4:  # Snapshots on a log scale.
        drawn.set_xscale("log")
    else:
        drawn.locator_params(axis="x", nbins=5)
    style.legend(drawn)
    return drawn


def targets(
    study: Study,
    problem: str | None = None,
    metric: str = "hypervolume_ratio",
    ax: "Axes | None" = None,
    *,
    levels: Any = None,
    **kwargs: Any,
) -> "Axes":
    """Draw the share of targets that each algorithm has reached, against evaluations, as COCO does.

    A target is one of the `levels` of the metric, in one run on one problem. By default there are 31, by equal factors
    from 0.001 to just under 1. A run with no feasible point reaches none. All problems count alike, unless one is
    named. The study needs `history=`, best with `history_scale="log"`. `kwargs` are matplotlib's for a line.
    """
    problems = list(study.results) if problem is None and isinstance(study, Study) else [_problem(study, problem)]
    if metric == "hypervolume" and levels is None:
        raise ValueError("The metric 'hypervolume' needs levels=. Give them, or use 'hypervolume_ratio'.")
    sign = -1 if metric == "hypervolume" else 1
    levels = checks.as_rows("levels", _LEVELS if levels is None else levels, 1)[:, 0]
    curves, drawn = [study.curves(label, metric) for label in problems], style.axes(ax)
    for name in curves[0]:
        firsts = []  # For each problem, the evaluations at which each of its targets was first reached.
        for label, (n_evals, values) in zip(problems, (own[name] for own in curves), strict=True):
            history: Any = study.results[label][name].history
            reached = (sign * values[..., None] <= sign * levels) & history.front_mask.any(axis=2)[..., None]
            firsts.append(np.sort(np.where(reached, n_evals[..., None], np.inf).min(axis=1), axis=None))
        spent = np.unique(np.concatenate([own[name][0].ravel() for own in curves]))
        share = np.mean([np.searchsorted(first, spent, "right") / len(first) for first in firsts], axis=0)
        color, marker = style.next_style(drawn)
        line = style.merged(kwargs, color=color, marker=marker, markersize=4, markevery=0.1, drawstyle="steps-post")
        drawn.plot(spent, share, label=style.text(name), **line)
    title = style.text(problems[0]) if len(problems) == 1 else f"{len(problems)} problems"
    drawn.set(title=title, xlabel="evaluations", ylabel="share of targets reached", xscale="log", ylim=(-0.02, 1.02))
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
