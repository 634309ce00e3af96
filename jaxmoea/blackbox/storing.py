"""A session in a checkpoint."""

import collections
import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

from jaxmoea.base.keys import key_as_words
from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.programs import off_the_card
from jaxmoea.blackbox.restrictions import read_restrictions
from jaxmoea.blackbox.session import Question, Session
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.limits import bounds_of
from jaxmoea.run.evaluations import Ledger
from jaxmoea.run.options import options_among
from jaxmoea.run.plan import make_setup
from jaxmoea.run.result import Result, names_of, rows_of
from jaxmoea.run.steps import Batch
from jaxmoea.storage import snapshot
from jaxmoea.storage.checkpoint import Checkpoint
from jaxmoea.storage.identity import identify, rebuild, stored_task
from jaxmoea.storage.ledgers import evaluated, ledger_contents, stored_rows
from jaxmoea.storage.pending import AsInVersion1
from jaxmoea.storage.results import stored_result
from jaxmoea.storage.resuming import check_budget, resumed, stored_runs
from jaxmoea.variables.declaring import make_space
from jaxmoea.variables.layout import Layout

_STORED = Batch._fields[:3]


def identify_external(session: Session, name: str | None) -> dict[str, Any]:
    """Return the identity of a run whose evaluations happen outside JAX."""
    return identify(session.setup, name, None, session.words, kind="black box", cache=session.uses_cache)


def write(session: Session, checkpoint: Checkpoint, whole: bool, result: Result, **notes: Any) -> None:
    """Store a session. Unless it is `whole`, a journal must hold the rows that were asked for.

    In step, the run is stored as it was before the batch in hand. Otherwise that batch is stored with it.
    """
    start, run, question = session.setup.start, session.run, session.question
    header, arrays = ledger_contents(session.ledger, whole)
    arrays |= {"start/words": session.words, "start/x": start.x, **snapshot.named_leaves("start/known", start.known)}
    header["has_rule"] = session.restrictions.allowed_fn is not None
    if session.restrictions.catalogue is not None:
        arrays["candidates/x"] = session.restrictions.catalogue.x
    if not session.in_step:
        header["n_finished"] = session.n_handed - len(session.ledger.pending)
        header["hand"] = {"next_id": session.next_id, "n_repeats": session.n_repeats, "late": session.late}
        arrays["queue/slot"] = np.array([slot for slot, _ in session.queue], np.int64)
        arrays["queue/x"] = np.reshape([x for _, x in session.queue], (-1, session.task.space.width))
        if question is not None:
            run, header["hand"]["slots"] = question.run, list(question.slots.items())
            arrays |= {f"batch/{name}": array for name, array in zip(_STORED, question.batch, strict=False)}
    with off_the_card():
        runs = jax.tree.map(lambda leaf: leaf[None], jax.device_get(jax.tree.map(key_as_words, run)))
    checkpoint.write(result, runs, header | notes, arrays)


def restore(session: Session, checkpoint: Checkpoint, ledger: Ledger, in_step: bool) -> None:
    """Put a fresh session where a stored one was. `ledger` may have rows that came after the snapshot."""
    stored, hand = checkpoint.stored, None if checkpoint.stored is None else checkpoint.stored.header.get("hand")
    if stored is not None and stored.header.get("has_rule") and session.restrictions.allowed_fn is None:
        raise ValueError(f"{stored.path} was made with a rule, which no file can hold. Give it again, as allowed=.")
    ledger.widths = session.task.widths
    for rows in (ledger.rows, ledger.partial):
        rows |= {i: row.widened(ledger.widths) for i, row in rows.items()}
    if stored is not None and "run/step" in stored.arrays:
        with off_the_card():
            if (runs := stored_runs(checkpoint, session.programs.like, 1)) is None:
                session.start_from(ledger)
                return check_budget(checkpoint.path, session.n_handed, session.budget)
            runs = resumed(checkpoint, session.task, session.programs.plan, runs)
            session.run = jax.device_put(jax.tree.map(lambda leaf: leaf[0], runs))
        session.next_id = int(np.asarray(runs.n_evals)[0])
    # Rows outside the bounds are no part of the run's identity, so the file's stay if the call has others.
    session.ledger = ledger
    if stored is None or hand is None:
        session.promised, ledger.pending = dict(ledger.pending if in_step else {}), {}
        session.take_stock()
        if not in_step:
            session.late = [i for i in ledger.rows if i < -ledger.n_start and not ledger.is_outside(i)]
            session.fall_out_of_step()
    else:
        arrays = stored.arrays
        slots, was_pending = dict(hand.get("slots", [])), set(arrays["pending/id"].tolist())
        newer = [i for i in ledger.rows if i >= hand["next_id"] or i in was_pending]
        session.in_step, session.n_repeats = False, hand["n_repeats"]
        session.next_id = max([hand["next_id"], *(i + 1 for i in newer)])
        session.late = hand["late"] + [i for i in newer if i not in slots]
        session.queue = collections.deque(zip(arrays["queue/slot"].tolist(), arrays["queue/x"], strict=True))
        if "slots" in hand:
            session.question = Question(session.run, Batch(*(arrays[f"batch/{k}"] for k in _STORED)), slots)  # type: ignore[arg-type]
        session.take_stock()
        if newer:  # Some of the queue has been handed out since.
            session.queue = collections.deque(entry for entry in session.queue if session.is_new(entry[1]))
    check_budget(checkpoint.path, sum(i >= 0 for i in ledger.rows) + len(ledger.pending), session.budget)


def hand_out_as_in_version_1(session: Session) -> None:
    """Make the rest of the batch in hand pending, with the designs that the file's writer had given for it."""
    programs, plan = session.programs, session.programs.plan
    programs.plan = replace(plan, algorithm=AsInVersion1(plan.algorithm, session.task.space))
    if session.in_step and session.run is not None and not session.is_over:
        session.open()
    programs.plan = plan
    session.catch_up()
    session.hand_out(session.budget * session.in_step)


def _stored_variables(stored: snapshot.Stored, held: Layout | None, variables: Any) -> Layout | None:
    """Return the variables that a file holds, or the user's own if they are the same."""
    if variables is None:
        if held is not None and held.objects:
            warnings.warn(
                f"{stored.path} holds only the names of options such as {held.objects[0]}, so designs have text in "
                "their place. To get the objects, use Optimizer.load(path, variables=).",
                stacklevel=3,
            )
        return held
    given = make_space(None, None, False, False, variables).layout
    if held is None or given.stored() != held.stored():
        raise ValueError(f"variables are not those that {stored.path} was made with. Give the same, or leave them out.")
    return given


def stored_session(
    stored: snapshot.Stored, max_evals: int | None, variables: Any, algorithm: Algorithm | None, allowed: Any
) -> tuple[Session, str | None]:
    """Return a fresh session of the call that wrote a file, and its name. The file's arrays must bear out its sizes."""
    result, header = stored_result(stored), stored.header
    names = names_of(result)
    names = dataclasses.replace(names, variables=_stored_variables(stored, names.variables, variables))
    try:
        identity, task = header["identity"], stored_task(header, names)
        algorithm = rebuild(identity["algorithm"]) if algorithm is None else algorithm
        held = [0 if part is None else len(part.mask) for part in (result.history, result.archive)]
        fits = task.widths == rows_of(result).widths == dict.fromkeys(task.widths, 0) | header["columns"]
        fits &= held == [identity["history"], identity["archive"]]
        if not fits or algorithm.pop_size > stored.path.stat().st_size:
            raise stored.damaged("the sizes in its header are not those of its arrays")
        initial: Any = stored.arrays["start/x"]
        if "start/known/x" in stored.arrays:
            initial = evaluated(stored_rows(stored, "start/known"), names)
        given = {"algorithm": algorithm, "initial": initial, "stop": rebuild(header["stop"])}
        given["max_evals"] = header["max_evals"] if max_evals is None else max_evals
        setup = make_setup(task, options_among(identity | given))
        setup = setup._replace(task=task.with_thresholds(bounds_of(header["thresholds"])))
        words, cache, name = stored.arrays["start/words"], identity["problem"]["cache"], identity["problem"]["name"]
    except (KeyError, TypeError, AttributeError) as error:
        raise stored.damaged(f"its header is not that of an optimiser ({error!r})") from None
    return Session(setup, words, cache, read_restrictions(task, allowed, stored.arrays.get("candidates/x"))), name
