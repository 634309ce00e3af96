"""Carrying an optimiser's rows over to other bounds, options and limits."""

from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import replace
from jaxmoea.base.text import as_number, listed
from jaxmoea.blackbox.catalogue import Catalogue
from jaxmoea.blackbox.session import Session
from jaxmoea.core.inputs import is_outside
from jaxmoea.core.limits import read_limits, read_thresholds
from jaxmoea.core.names import Names
from jaxmoea.core.rows import VALUES, Rows
from jaxmoea.core.task import Task, check_names
from jaxmoea.run.evaluations import OUTSIDE, Ledger
from jaxmoea.run.initial import Start
from jaxmoea.variables.choices import nearest_index
from jaxmoea.variables.declaring import make_space
from jaxmoea.variables.reading import settled


def converted(old: Names, task: Task, x: np.ndarray, labels: Any) -> np.ndarray:
    """Return flat designs of the `old` variables as the task's have them. They may lie outside its bounds."""
    before, layout, x = old.layout(x.shape[1]), task.space.layout, x.copy()
    forms = [[(own.kind, own.shape) for own in each.fields] for each in (before, layout)]
    if before.names != layout.names or forms[0] != forms[1]:
        raise ValueError(
            f"variables must keep the names, order, kinds and shapes of {listed(map(repr, before.names), 30)}. For "
            "others, start a new Optimizer, with initial=optimizer.to_pandas()."
        )
    was_active = before.active(x)
    for name, former, (field, own) in zip(layout.names, before.fields, layout.parts(), strict=True):
        if (options := field.listed_options) and (theirs := former.listed_options):
            found = [options.exactly(value) or options.find(value) for value in theirs.values]
            for value in [value for value, places in zip(theirs.values, found, strict=True) if len(places) != 1]:
                raise ValueError(f"variables: {name!r} lacks its option {value!r}. Keep it, since rows may hold it.")
            x[:, own] = options.codes[np.ravel(found)][nearest_index(x[:, own], theirs.codes)]
    for row, j in np.argwhere(layout.active(x) & ~was_active):
        raise ValueError(
            f"variables: {layout.columns[j]!r} would be active in row {labels[row]}, which has no value for it. Keep "
            "its when= as it was."
        )
    return task.space.at_rest(settled("variables", layout, x, labels))


def _with_outputs(old: Names, task: Task, row: Rows, record: dict[str, Any]) -> tuple[Rows, dict[str, Any]]:
    """Return a row and its record, with each output where the task has it."""
    named = record | {
        name: value for name, value in zip(old.outputs, row.outputs.tolist(), strict=True) if value == value
    }
    return row._replace(outputs=np.array([as_number(named.pop(name, np.nan)) for name in task.outputs], float)), named


def carried_over(old: Names, task: Task, ledger: Ledger) -> Ledger:
    """Return a new ledger for the task. Its start points count as added rows."""
    new = Ledger(task.widths, past=set(ledger.past))
    ids = [*ledger.rows, *ledger.pending, *ledger.abandoned]
    x = converted(old, task, np.reshape([ledger.design(i) for i in ids], (len(ids), ledger.widths["x"])), ids)
    for i, design in zip(ids, x, strict=True):
        before = ledger.so_far(i)
        row, new.records[i] = _with_outputs(old, task, before._replace(x=design), ledger.records.get(i, {}))
        if i in ledger.abandoned:
            new.abandoned[i] = design
        elif i in ledger.pending:
            new.pending[i], new.partial[i] = design, row
        elif np.isnan(row.values).any() and not np.isnan(before.values).any():
            name = task.columns(*VALUES)[np.isnan(row.values).argmax()]
            raise ValueError(
                f"limits names {name!r}, but row {i} has no number for it. Tell that first, with replace=True."
            )
        else:
            failure = ledger.reasons.get(i, "").removeprefix(OUTSIDE).removeprefix("; ")
            new.put(i, row, "; ".join(filter(None, (OUTSIDE * bool(is_outside(task, design).any()), failure))))
    return new


def _revised_task(task: Task, variables: Any, limits: Any, thresholds: Any) -> Task:
    if variables is not None:
        space = make_space(None, None, False, False, variables)
        if task.space.variables is None and space.layout == task.space.layout:
            space = replace(space, variables=None, integer=task.space.integer, log_scale=task.space.log_scale)
            space.check_bounds(np.float64)
        task = replace(task, space=replace(space, n_obj=task.space.n_obj, seeded=task.space.seeded, noisy=task.noisy))
    if limits is not None:
        outputs, bounds = read_limits(limits, task.objectives)
        task = replace(task, outputs=outputs, n_limited=len(outputs), limits=bounds)
        check_names(task)
    return task.with_thresholds(
        task.thresholds if thresholds is None else read_thresholds(thresholds, task.names, task.maximize)
    )


def revised(old: Session, variables: Any, limits: Any, thresholds: Any, max_evals: int | None) -> Session:
    """Return a new session with all the rows of the old one, which stays as it is."""
    task, names = _revised_task(old.task, variables, limits, thresholds), old.task.names
    budget = old.budget if max_evals is None else checks.count("max_evals", max_evals, max(old.n_handed, 1))
    ledger = carried_over(names, task, old.ledger)
    if orphans := [i for i, x in ledger.pending.items() if is_outside(task, x).any()]:
        raise ValueError(
            f"variables would leave the pending ids {listed(orphans)} outside the bounds. Tell or abandon them first."
        )

    def still_inside(x: np.ndarray) -> np.ndarray:
        x = converted(names, task, x, range(len(x)))
        return x[~is_outside(task, x).any(axis=1)]

    catalogue, start = old.restrictions.catalogue, old.setup.start
    if catalogue is not None and not len(candidates := still_inside(catalogue.x)):
        raise ValueError("variables would leave no candidate within the bounds. Widen them.")
    restrictions = old.restrictions._replace(space=task.space, catalogue=catalogue and Catalogue(candidates))
    start = Start(still_inside(start.x[np.fromiter(map(old.is_new, start.x), bool)]))
    plan = replace(old.setup.plan, max_evals=np.int32(budget))
    setup = old.setup._replace(task=task, plan=plan, start=start, outside=[], records=[])
    session = Session(setup, old.words, old.uses_cache, restrictions)
    session.start_from(ledger)
    return session
