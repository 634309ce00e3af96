"""What a call says of a black box's run, and what holds once its record has had its say."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.catalogue import Catalogue
from jaxmoea.blackbox.restrictions import Restrictions, allowed_among
from jaxmoea.core.limits import bounds_of
from jaxmoea.core.rows import DONE, FAILED, PARTIAL, joined_rows
from jaxmoea.core.task import Task
from jaxmoea.record.events import CANDIDATES, START, Event, Note, Offer, Relate, Tell
from jaxmoea.record.record import Record
from jaxmoea.run.evaluations import table_of
from jaxmoea.run.initial import Given
from jaxmoea.run.plan import Setup
from jaxmoea.run.related import Related
from jaxmoea.storage.checkpoint import of_another_run
from jaxmoea.storage.identity import difference, identify, stored_task
from jaxmoea.storage.records import header_of
from jaxmoea.storage.results import names_in
from jaxmoea.variables.dropping import with_dropped
from jaxmoea.variables.layout import Layout


class Call(NamedTuple):
    """The arguments of `minimize` or of an `Optimizer`, checked.

    Attributes:
        insists: Whether its budget, thresholds and candidates hold in any case. A laboratory's program stays the same
            from day to day while its study is revised, so there they hold only if the record has never had them.
    """

    setup: Setup
    words: np.ndarray
    identity: dict[str, Any]
    restrictions: Restrictions
    repair_fn: Callable[[Any], Any] | None = None
    insists: bool = True

    @property
    def cache(self) -> bool:
        """Whether a design is evaluated only once."""
        return self.identity["problem"]["cache"]


def identify_external(setup: Setup, words: np.ndarray, name: str | None, cache: bool) -> dict[str, Any]:
    """Return the identity of a run whose evaluations happen outside JAX."""
    return identify(setup, name, None, words, kind="black box", cache=cache)


def first_record(call: Call) -> Record:
    """Return the record that a call begins, with its start points."""
    task, start = call.setup.task, call.setup.start
    record = Record(header_of(task, call.identity))
    given, as_given = call.setup.given, table_of(record, task).meaning.as_given
    if given is None and start.known is not None:
        given = Given(start.known, [{}] * start.n_known, np.zeros(start.n_known, bool))
    record.apply(Note({"key": call.words.tolist(), "n_start": len(given.records) if given else 0}))
    record.apply(Offer(START, as_given(start.x)))
    if (related := call.setup.plan.related) is not None:
        rows = related.rows._replace(x=as_given(related.rows.x))
        for source, row in zip(related.source.tolist(), rows.each(), strict=True):
            record.apply(Relate(source, row))
    if given is not None:
        rows = given.rows._replace(x=as_given(given.rows.x))
        statuses = np.select([given.are_partial, rows.failed(task.limited)], [PARTIAL, FAILED], DONE).tolist()
        for number, row, status, recorded in zip(record.start_ids, rows.each(), statuses, given.records, strict=True):
            record.apply(Tell(number, row, status, "", recorded))
    return record


def _differences(call: Call, record: Record) -> Iterator[str | None]:
    """Yield how the call differs from each of the record's problems, from the latest back."""
    for header in reversed(record.headers[1:]):
        yield difference(
            header["identity"] | {"initial": call.identity["initial"]}, call.identity
        )  # It is the first's.
    yield difference(record.headers[0]["identity"], call.identity)


def check_call(path: Path, call: Call, record: Record) -> bool:
    """Refuse another run's record. Return whether the call declares its present problem, and not an earlier one."""
    causes = [*_differences(call, record)]
    if all(causes[:1] if call.insists else causes):
        raise of_another_run(path, causes[0])
    if record.facts.get("has_rule") and call.restrictions.allowed_fn is None:
        raise ValueError(f"{path} was made with a rule, which no file can hold. Give it again, as allowed=.")
    return causes[0] is None


def new_terms(call: Call, record: Record, is_present: bool) -> list[Event]:
    """Return the events by which a call's budget, thresholds, rule and candidates come to hold."""
    task, catalogue = call.setup.task, call.restrictions.catalogue
    facts: dict[str, Any] = {"max_evals": int(call.setup.plan.max_evals)}
    facts |= {"has_rule": True} if call.restrictions.allowed_fn is not None else {}
    if is_present and (call.insists or task.thresholds or "thresholds" not in record.facts):
        facts["thresholds"] = task.thresholds.stored()
    held = [Note(record.facts), *map(Offer._make, record.offers.items())] if call.insists else record.events
    notes, offers = ([event for event in held if type(event) is kind] for kind in (Note, Offer))
    facts = {name: value for name, value in facts.items() if all(own.facts.get(name) != value for own in notes)}  # type: ignore[union-attr]
    events: list[Event] = [Note(facts)] if facts else []
    if is_present and catalogue is not None:
        x = table_of(record, task).meaning.as_given(catalogue.x)
        if not any(own.purpose == CANDIDATES and np.array_equal(own.x, x, equal_nan=True) for own in offers):  # type: ignore[union-attr]
            events.append(Offer(CANDIDATES, x))
    return events


def task_in(header: dict[str, Any], path: Path, layouts: Sequence[Layout | None]) -> Task:
    """Return the task of a record's header. If any of the `layouts` declares its variables, it has their objects."""
    names = names_in(path, header, header["columns"]["x"], header["columns"]["f"])
    if (held := names.variables) is not None:
        own = (with_dropped(layout, held) for layout in layouts if layout is not None)
        names = dataclasses.replace(names, variables=next((one for one in own if one.stored() == held.stored()), held))
        if names.variables is held and held.objects:
            warnings.warn(
                f"{path} holds only the names of options such as {held.objects[0]}, so designs have text in their "
                "place. To get the objects, give the present variables=, also to Optimizer.load.",
                stacklevel=3,
            )
    return stored_task(header, names)


def _related(record: Record, task: Task) -> Related | None:
    if not record.related:
        return None
    rows = joined_rows(record.widths, [own.row for own in record.related])
    rows = rows._replace(x=task.space.at_rest(rows.x))
    rows.x[task.space.layout.dropped(rows.x)] = np.nan
    return Related(rows, np.array([own.source for own in record.related], np.int32))


def present_setup(call: Call, record: Record, layouts: Sequence[Layout | None]) -> tuple[Setup, Restrictions]:
    """Return the call's setup and restrictions, for the record's present problem and terms."""
    setup, restrictions = call.setup, call.restrictions
    task = setup.task if len(record.headers) == 1 else task_in(record.header, setup.path or Path("The study"), layouts)
    task = task.with_thresholds(bounds_of(record.facts["thresholds"]))
    plan = replace(setup.plan, max_evals=np.int32(record.facts["max_evals"]), related=_related(record, task))
    setup = setup._replace(task=task, plan=plan)
    if CANDIDATES not in record.offers:
        return setup, restrictions._replace(space=task.space)
    meaning, own = table_of(record, task).meaning, restrictions.catalogue
    x = meaning.at_rest(record.offers[CANDIDATES])
    if not len(x := x[~meaning.are_outside(x)]):
        raise ValueError("variables would leave no candidate within the bounds. Widen them.")
    if own is not None and np.array_equal(own.x, x):
        return setup, restrictions._replace(space=task.space)
    return setup, allowed_among(Restrictions(task.space, restrictions.allowed_fn), Catalogue(x))
