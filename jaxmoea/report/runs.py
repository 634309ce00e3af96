"""What the page says of a run."""

import collections
import functools
import itertools
from typing import Any

import numpy as np

from jaxmoea.analysis.explanation import explained
from jaxmoea.analysis.runs import Source
from jaxmoea.base.text import listed
from jaxmoea.pareto.penalties import unpenalized_rows
from jaxmoea.report import figures
from jaxmoea.report.rows import FAILED, FRONT, all_rows, columns, on_host
from jaxmoea.run.evaluations import are_partial
from jaxmoea.run.result import Result, limits_and_thresholds, names_of
from jaxmoea.run.status import Status

_N_MARKS, _N_SAMPLES, _MOST_POINTS = 40, 2048, 1000
_N_VARIABLES, _NOTABLE = 15, 0.05  # So many importances are listed, and any other with this share.
_N_REASONS = 20
_STATUSES = {
    Status.BUDGET: "Budget spent",
    Status.STOPPED: "Stopped by a rule",
    Status.INTERRUPTED: "Running, or interrupted",
    Status.EXHAUSTED: "Every design tried",
    Status.STALLED: "Stalled",
    Status.INFEASIBLE: "Nothing feasible",
    Status.CALLBACK: "Stopped by the callback",
}


def _facts(source: Source, kinds: np.ndarray) -> dict[str, str]:
    result, record = source.result, source.result.evaluations
    n_runs = np.size(result.n_evals)
    n_evals = np.sum(result.n_evals) if record is None else np.sum(record.mask & (record.id >= 0))
    n_given = 0 if record is None else np.sum(record.mask & (record.id < 0))
    budget, has_levels = (
        f" of {source.budget * n_runs:,}" if source.budget else "",
        record is not None and record.cost is not None,
    )
    return {
        "Status": "; ".join(_STATUSES[Status(code)] for code in np.unique(result.status_code)),
        **({"Runs": f"{n_runs:,}"} if result.mask.ndim > 1 else {}),
        "Evaluations": f"{n_evals:,}" + budget * (not has_levels),
        **({"Cost, in full evaluations": f"{np.sum(result.cost):,.1f}{budget}"} if has_levels else {}),
        **({"Given rows": f"{n_given:,}"} if n_given else {}),
        "On the front": f"{np.sum(kinds == FRONT):,}",
        "Failed": f"{np.sum(result.n_failed if record is None else kinds == FAILED):,}",
    }


def _bounds(names: Any, table: Any) -> dict[str, list[Any]]:
    """Return the lower and upper bound of each name that has one."""
    pairs = () if table is None else zip(names, table, strict=False)
    return {name: figures.numbers(pair) for name, pair in pairs if np.isfinite(pair).any()}


def _progress(result: Result) -> figures.Figure | None:
    """Return the hypervolume against the evaluations, as a share of the greatest, by one set of random directions."""
    record = result.history if result.evaluations is None else result.evaluations
    if record is None or not record.front_mask.any():
        return None
    f, n_runs, costs = np.asarray(record.f_minimized, float), np.size(result.n_evals), getattr(record, "cost", None)
    best = f[record.front_mask][unpenalized_rows(f[record.front_mask])]
    unit = np.where(np.ptp(best, axis=0) > 0, np.ptp(best, axis=0), np.maximum(abs(best[0]), 1e-300))
    room = np.where((record.violation == 0)[..., None], 1.1 - (f - best.min(axis=0)) / unit, 0)
    if result.evaluations is None:
        n_evals, parts = record.n_evals.reshape(n_runs, -1), list(room.reshape(-1, *room.shape[-2:]))
    else:
        marks = np.unique(np.linspace(0, room.shape[-2], _N_MARKS + 1).round().astype(int))[1:]
        n_evals = np.tile(marks, (n_runs, 1))
        if costs is not None:
            n_evals = np.nancumsum(costs.reshape(n_runs, -1), axis=1)[:, marks - 1]
        parts = [part for run in room.reshape(n_runs, -1, room.shape[-1]) for part in np.split(run, marks[:-1])]
    rays = abs(np.random.default_rng(0).normal(size=(_N_SAMPLES, f.shape[-1])))
    reach = np.array([_reach(part, rays / np.linalg.norm(rays, axis=1, keepdims=True)) for part in parts])
    reach = reach.reshape(*n_evals.shape, -1)
    reach = reach if result.evaluations is None else np.maximum.accumulate(reach, axis=1)
    volumes = np.mean(reach ** f.shape[-1], axis=-1)
    traces = figures.quartiles(n_evals, volumes / volumes.max(), 0)
    raw = " (of raw values)" * (result.f_error is not None and result.evaluations is not None)
    label = "evaluations" if costs is None else "cost, in full evaluations"
    return figures.figure(traces, label, f"hypervolume, as a share{raw}", rangemode="tozero")


def _reach(room: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Return how far from the reference point the points dominate along each ray. Its power is their volume there."""
    import moocore

    room, reach = room[(room > 0).all(axis=1)], np.zeros(len(rays))
    room = moocore.filter_dominated(room, maximise=True) if len(room) and room.shape[1] > 1 else room
    for first in range(0, len(room), _MOST_POINTS):
        lengths = (
            np.outer(own, 1 / ray) for own, ray in zip(room[first : first + _MOST_POINTS].T, rays.T, strict=True)
        )
        reach = np.maximum(reach, functools.reduce(np.minimum, lengths).max(axis=0))
    return reach


def _importance(source: Source) -> dict[str, Any]:
    """Return the most important variables' shares, or why there are none."""
    if source.space is None:
        return {"note": "This result does not know its problem. For importances, report the pair (problem, result)."}
    try:
        explanation = explained(source)
    except ValueError as error:
        return {"note": str(error)}
    shares = explanation.importance.dropna(axis=1)
    greatest = shares.max(axis=1).sort_values(ascending=False, kind="stable")
    first = shares.loc[greatest.index[: max(_N_VARIABLES, (greatest >= _NOTABLE).sum())]]
    rows = [(name, own.tolist()) for name, own in first.iterrows()]
    rows += [(f"{len(shares) - len(first)} others", (1 - first.sum()).tolist())] * (len(shares) > len(first))
    accuracy = explanation.accuracy[shares.columns].tolist()
    return {"note": explanation._warning, "objectives": list(shares), "rows": rows, "accuracy": accuracy}


def _warning(result: Result) -> str:
    has_front = result.front_mask.any(axis=-1)
    if has_front.all():
        return ""
    if not has_front.ndim:
        return "No design is feasible yet, so there is no front."
    seeds = listed(np.nonzero(~has_front)[0].tolist())
    return f"{np.sum(~has_front)} of the {has_front.size} runs found no feasible design. Their seeds are {seeds}."


def _failures(record: Any) -> list[tuple[str, int]]:
    """Return the most common reasons with their counts, and then one entry for all others."""
    failed = [] if record is None else record.reason[record.mask & np.isinf(record.violation) & ~are_partial(record)]
    counts = collections.Counter(reason or "It returned NaN." for reason in failed).most_common()
    rest = [count for _, count in counts[_N_REASONS:]]
    others = f"With {len(rest):,} other reasons, which the rows above have in their column “reason”."
    return counts[:_N_REASONS] + [(others, sum(rest))] * bool(rest)


def of_run(source: Source) -> dict[str, Any]:
    """Return what the template needs."""
    result = on_host(source.result)
    source, (table, kinds), names = source._replace(result=result), all_rows(result), names_of(result)
    objectives, record = names.of_objectives(len(result.maximize)), result.evaluations
    layout = names.layout(result.x.shape[-1])
    importance, (packed, note), variables = _importance(source), columns(table, kinds, layout), layout.columns
    logs = set() if source.space is None else set(itertools.compress(variables, source.space.logarithmic))
    packed = [column | {"log": column["name"] in logs} for column in packed]
    ranked = [name for name, _ in importance.get("rows", ()) if name in variables]
    limits, thresholds = map(_bounds, ([*names.outputs, *objectives], objectives), limits_and_thresholds(result))
    errors = dict(zip(objectives, table.columns[-len(objectives) - 1 : -1], strict=True))  # Those of a noisy problem.
    data = {"columns": packed, "objectives": objectives, "maximize": result.maximize, "bounds": limits | thresholds}
    data |= {"variables": [*dict.fromkeys(ranked + variables)], "errors": errors if result.f_error is not None else {}}
    if result.mask.ndim > 1:
        styles = [*map(figures.marker, range(figures.N_COLORS))]
        data |= {"seed": table.columns[0], "seeds": [*map(str, range(len(result)))], "styles": styles}
    return {
        "title": source.name or "A run",
        "facts": _facts(source, kinds),
        "senses": dict(zip(objectives, result.maximize, strict=True)),
        "limits": limits,
        "thresholds": thresholds,
        "is_noisy": result.f_error is not None,
        "has_evaluations": record is not None,
        "warning": _warning(result),
        "note": note,
        "progress": _progress(result),
        "importance": importance,
        "failures": _failures(record),
        "data": data,
    }
