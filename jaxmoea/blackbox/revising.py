"""`Optimizer.revise` as events."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.text import listed
from jaxmoea.blackbox.restrictions import read_by_name
from jaxmoea.blackbox.study import OpenStudy
from jaxmoea.core.limits import Bounds, read_thresholds
from jaxmoea.core.rows import DONE, VALUES
from jaxmoea.core.task import Task, make_task
from jaxmoea.record.events import Event, Note, Revise
from jaxmoea.record.record import Record
from jaxmoea.run.evaluations import table_of
from jaxmoea.storage.identity import describe
from jaxmoea.storage.records import header_of
from jaxmoea.variables.declaring import box_space, make_space
from jaxmoea.variables.dropping import codes_in, with_dropped
from jaxmoea.variables.layout import Layout
from jaxmoea.variables.reading import settled
from jaxmoea.variables.space import Space


def _revised_space(old: Space, variables: Any) -> Space:
    space = make_space(None, None, False, False, variables)
    if old.variables is not None:
        layout = with_dropped(space.layout, old.layout)
        return box_space(space.lower, space.upper, space.integer, space.log_scale, layout)
    if space.layout != old.layout:
        raise ValueError(
            f"variables must keep the names and kinds of these {old.width}: give one jm.Real(lower, upper). For "
            "others, start a new Optimizer, with initial=optimizer.to_pandas()."
        )
    return box_space(space.lower, space.upper, old.integer, old.log_scale)


def _by_name(bounds: Bounds, names: list[str]) -> dict[str, list[Any]]:
    """Return the lower and the upper bound of each name that has any."""
    found: dict[str, list[Any]] = {}
    for column, sign, value in bounds.stored():
        found.setdefault(names[int(column)], [None, None])[sign > 0] = value
    return found


def _revised_task(old: Task, space: Space, objectives: Any, limits: Any, thresholds: Any) -> Task:
    """Limits and thresholds that are not given stay with their names."""
    names = old.columns("f")
    if limits is None:
        limits = dict.fromkeys(old.outputs, (None, None)) | _by_name(old.limits, [*old.outputs, *names])
    if objectives is None and old.objectives is not None:
        objectives = {name: "max" if flag else "min" for name, flag in zip(names, old.maximize, strict=True)}
    maximize, n_obj = (False, None) if objectives is not None else (old.maximize, len(names))
    sizes = n_obj, old.n_constraints, old.n_equalities
    task = make_task(
        space, objectives, maximize, *sizes, old.equality_tol, limits, stochastic=old.stochastic, noisy=old.noisy
    )
    if thresholds is None:
        held = _by_name(old.thresholds, names)
        senses = zip(task.columns("f"), task.maximize, strict=True)
        thresholds = [held.get(name, [None, None])[not flag] for name, flag in senses]
    task = task.with_sources(old.levels, old.n_related)
    if task.level_column != old.level_column:
        raise ValueError(f"The column {old.level_column!r} holds the levels. Give the new column another name.")
    return task.with_thresholds(read_thresholds(thresholds, task.names, task.maximize))


def _columns(old: Layout, new: Layout) -> tuple[list[int], list[Any]]:
    """Return the `sources` and `codes` of a `Revise`."""
    before, after = (
        {name: (j, field) for field, own in layout.parts() for j, name in enumerate(layout.columns[own], own.start)}
        for layout in (old, new)
    )
    for name, (_, field) in before.items():
        if name not in after or after[name][1].kind != field.kind:
            raise ValueError(
                f"variables must keep the names and kinds of those so far, but {name!r} is no {field.kind} now. To "
                "hold a variable still, give it equal bounds or one option. For others, start a new Optimizer, with "
                "initial=optimizer.to_pandas()."
            )
    lists = (
        (after[name][0], field.listed_options, after[name][1].listed_options) for name, (_, field) in before.items()
    )
    codes = [[j, theirs.codes.tolist(), codes_in(own, theirs)] for j, theirs, own in lists if theirs and own]
    return [before[name][0] if name in before else -1 for name in after], codes


def _check(record: Record, task: Task) -> None:
    """Refuse a revised record whose rows lack something that its task needs."""
    table, layout, ids = table_of(record, task), task.space.layout, [*record.entries]
    labels = [*(f"row {i}" for i in ids), *(f"a design of the {own}" for own, x in record.offers.items() for _ in x)]
    x = np.vstack([table.designs(ids), *map(task.space.at_rest, record.offers.values())])
    for row, j in np.argwhere(np.isnan(x)):
        raise ValueError(
            f"variables: {layout.columns[j]!r} would be active in {labels[row]}, which has no value for it. Say what "
            f"it has been so far, as in fill={{{layout.columns[j]!r}: ...}}."
        )
    settled("variables", layout, x[: len(ids)], ids)
    done = record.with_status(DONE)
    for row, j in np.argwhere(np.isnan(table.rows(done).values)):
        name = task.columns(*VALUES)[j]
        raise ValueError(
            f"{'objectives' if name in task.columns('f') else 'limits'} names {name!r}, but row {done[row]} has no "
            "number for it. Tell that first, or remove the row."
        )
    if (orphans := np.array([*record.pending], int)[table.are_outside([*record.pending])]).size:
        raise ValueError(
            f"variables would leave the pending ids {listed(orphans.tolist())} outside the bounds. Tell or abandon "
            "them first."
        )


def revision(
    study: OpenStudy,
    variables: Any,
    fill: Mapping[str, Any] | None,
    objectives: Any,
    limits: Any,
    thresholds: Any,
    max_evals: int | None,
) -> list[Event]:
    """Return the events for the arguments of `revise`, after trying them on a copy of the record."""
    record, old = study.record, study.proposer.task
    budget = study.proposer.budget
    if max_evals is not None:
        budget = checks.count("max_evals", max_evals, max(math.ceil(record.cost), 1))
    space = old.space if variables is None else _revised_space(old.space, variables)
    task, (sources, codes) = (
        _revised_task(old, space, objectives, limits, thresholds),
        _columns(old.space.layout, space.layout),
    )
    identity = record.header["identity"]
    header = header_of(task, identity | {"problem": identity["problem"] | describe(task.with_thresholds())})
    events: list[Event] = [
        Revise(header, sources, read_by_name("fill", space.layout, {} if fill is None else fill).tolist(), codes),
        Note({"max_evals": budget, "thresholds": task.thresholds.stored()}),
    ]
    trial = record.copy()
    for event in events:
        trial.apply(event)
    _check(trial, task)
    study.layouts.insert(0, space.variables)
    study.proposer_for(trial)
    return events
