"""Ask and tell in NumPy, for evaluations that you run yourself."""

import contextlib
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.keys import as_words
from jaxmoea.base.text import listed
from jaxmoea.blackbox import storing
from jaxmoea.blackbox.matching import differs
from jaxmoea.blackbox.restrictions import read_fixed, read_restrictions
from jaxmoea.blackbox.revising import carried_over, revised
from jaxmoea.blackbox.session import Session
from jaxmoea.blackbox.told import entries, read_told
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.inputs import old_data
from jaxmoea.core.rows import joined_rows
from jaxmoea.core.task import make_task
from jaxmoea.run.evaluations import OUTSIDE, sheet_with_pending
from jaxmoea.run.initial import Evaluated
from jaxmoea.run.options import options_among
from jaxmoea.run.plan import make_setup
from jaxmoea.run.result import Result, names_of, so_far, warn_of_thresholds
from jaxmoea.run.status import Status
from jaxmoea.storage import disk, snapshot
from jaxmoea.storage.checkpoint import KIND, Checkpoint
from jaxmoea.storage.identity import difference
from jaxmoea.storage.journal import journal_path
from jaxmoea.storage.ledgers import as_evaluated, stored_ledger
from jaxmoea.storage.results import stored_result
from jaxmoea.variables.declaring import make_space

_LOCK_SECONDS = 3


class Optimizer:
    """An algorithm that you drive: `ask` for designs, evaluate them anywhere, and `tell` the values.

    It works in float64, whatever JAX's setting. A design that has been evaluated gets its stored value, and is neither
    asked for nor charged again.

    Args:
        algorithm: Any algorithm or wrapper; by default the one that `default_algorithm` gives.
        lower: The least value of each variable.
        upper: The greatest.
        n_obj: The number of objectives: 2, unless `objectives` names them.
        n_constraints: The number of constraints `g <= 0`.
        key: An int or a JAX key.
        max_evals: The budget.
        n_equalities: The number of constraints `h == 0`.
        cache: False asks for repeated designs again.
        candidates: The only designs that exist, as a frame or in any form that `tell` takes.
        noisy: Whether a repeated design gives other values. Rows with the same design are then replicates, and the
            default algorithm pools them, and asks for more where they help. Nothing is cached.

    The other arguments are those of `Problem` and `minimize`.

    Examples:
        >>> import jaxmoea as jm
        >>> optimizer = Optimizer(jm.NSGA2(pop_size=8), [0], [2], n_obj=2, key=0, max_evals=20)
        >>> while not optimizer.done:
        ...     x = optimizer.ask()
        ...     optimizer.tell(x, np.hstack([x**2, (x - 2) ** 2]))
        >>> int(optimizer.result().n_evals)
        20
    """

    def __init__(
        self,
        algorithm: Algorithm | None = None,
        lower: Any = None,
        upper: Any = None,
        n_obj: int | None = None,
        n_constraints: int = 0,
        *,
        variables: Any = None,
        objectives: Any = None,
        key: Any = 0,
        max_evals: int,
        batch_size: int | None = None,
        n_equalities: int = 0,
        equality_tol: float = 1e-4,
        maximize: Any = False,
        integer: Any = False,
        log_scale: Any = False,
        cache: bool = True,
        initial: Any = None,
        stop: Any = None,
        history: int = 0,
        history_scale: str = "linear",
        history_designs: bool = True,
        archive: int = 0,
        name: str | None = None,
        noisy: bool = False,
        limits: Any = None,
        thresholds: Any = None,
        allowed: Callable[[Any], Any] | None = None,
        candidates: Any = None,
    ) -> None:
        space = make_space(lower, upper, integer, log_scale, variables)
        task = make_task(
            space, objectives, maximize, n_obj, n_constraints, n_equalities, equality_tol, limits, noisy=noisy
        )
        restrictions, setup = read_restrictions(task, allowed, candidates), make_setup(task, options_among(locals()))
        self._open(Session(setup, np.asarray(as_words(key)), bool(cache) and not noisy, restrictions), name, [])
        self._session.prepare()
        self._counts = False  # Whether `ask` has been given a number.

    def _open(self, session: Session, name: str | None, former: list[Any]) -> None:
        """`former` has its identities before each `revise`."""
        self._session, self._identity, self._former = session, storing.identify_external(session, name), former

    def _out_of_time(self) -> bool:
        return self._session.run is not None and time.monotonic() >= self._session.setup.deadline

    @property
    def done(self) -> bool:
        """Whether the run has ended. `result().status` says why."""
        return self._out_of_time() or not (self._session.ledger.pending or self._session.prepare())

    def _prepare_batch(self) -> bool:
        """Return whether `ask()` would hand out a new batch now, after making one if need be."""
        return not (self._counts or self._session.ledger.pending) and self._session.prepare()

    def _upcoming(self) -> dict[int, np.ndarray]:
        """Return that batch, by id."""
        return self._session.upcoming() if self._prepare_batch() else {}

    def _hand_out_batch(self) -> None:
        self._session.hand_out(len(self._upcoming()))

    @property
    def pending_ids(self) -> np.ndarray:
        """The id of each row that `ask()` returns now. Ids count from 0 and are never used twice."""
        return np.array(list(self._session.ledger.pending or self._upcoming()), np.int64)

    def ask(self, n: int | None = None, *, fixed: Mapping[str, Any] | None = None) -> Any:
        """Return designs to evaluate: `(k, n_var)`, or a list with `variables`.

        Args:
            n: How many new designs to give, whatever is pending, as far as the budget goes. Their ids are the last of
                `pending_ids`. Without `n` you get all that are pending. If `n` has never been given, a new batch of the
                algorithm's own size follows once they are told.
            fixed: Values that some variables must have in these `n` designs, by name. The others are chosen to suit.
        """
        session, variables = self._session, self._session.task.space.variables
        if n is None and fixed is not None:
            raise TypeError("fixed= is for new designs, so say how many: ask(4, fixed=...).")
        if n is None:
            self._hand_out_batch()
            ids = list(session.ledger.pending)
        else:
            n = checks.count("n", n, 0)
            with self._holding(fixed):
                self._counts = True
                session.fall_out_of_step()
                ids = session.hand_out(0 if self._out_of_time() else n)
        x = np.array([session.ledger.pending[i] for i in ids]).reshape(len(ids), session.task.space.width)
        return x if variables is None else variables.each(x)

    def _holding(self, fixed: Any) -> contextlib.AbstractContextManager[None]:
        session = self._session
        if fixed is None:
            return contextlib.nullcontext()
        held = read_fixed(session.task, fixed, session.programs.samples(0)[0])
        if not session.has_possible_designs(session.restrictions._replace(fixed=held)):
            raise ValueError(
                f"fixed={dict(fixed)} fits no design that allowed, candidates and when leave. Give other values."
            )
        return session.holding(held)

    def tell(
        self, x: Any, f: Any = None, g: Any = None, h: Any = None, *, ids: Any = None, replace: bool = False
    ) -> None:
        """Give the values of any of the asked rows, in any order. NaN marks a failed evaluation.

        A row that was told before is passed over. If any row is wrong, all are refused and nothing changes. If the
        problem is noisy, further rows with an asked design are replicates of it, which are kept as `add` keeps them.

        Args:
            x: The designs, exactly as they were asked. With `ids`, they may be None, or rounded as they were run.
                Without `f`, it is the sheet from `to_pandas`, filled in: a row with blanks keeps the values
                that it has and stays pending, unless its status is "failed" or "abandoned".
            f: The objectives, `(k, n_obj)`, in your own signs. With `objectives`, also dicts by name, or a frame,
                with the limited outputs and any others to record.
            g: The inequality constraints, if there are any.
            h: The equality constraints, if there are any.
            ids: The rows' `pending_ids`, for rows that repeat or have been through a text file.
            replace: Correct the rows that were told before. The algorithm then learns all rows afresh.
        """
        session, ledger, upcoming = self._session, self._session.ledger, self._upcoming()
        told, abandoned = read_told(session, upcoming, x, f, g, h, ids)
        whole = [own for own in told if own.id is not None and not own.has_blanks]
        first = {own.id: own for own in reversed(whole)}
        again = {i: own.checked(session) for i, own in first.items() if replace and i in ledger.rows}
        if upcoming.keys() & {*(own.id for own in told), *abandoned}:
            self._hand_out_batch()
        for own in told:
            if own.id in ledger.pending and own.has_blanks:
                ledger.partial[own.id] = own.row
                ledger.note(own.id, own.record)
            elif own.id in ledger.pending:
                session.finish(own.id, *own.checked(session))
            elif own.id is not None:  # What is recorded may grow later, and may be corrected.
                ledger.note(own.id, own.record | ({} if replace else ledger.records.get(own.id, {})))
        if replicates := [own[2:5] for own in told if own.id is None]:
            rows, reasons, records = zip(*replicates, strict=True)
            session.add(list(rows), list(reasons), list(records))
        if corrections := {i: entry for i, entry in again.items() if differs(ledger.rows[i].numbers, entry[0].numbers)}:
            session.correct(corrections)
        if abandoned := [i for i in abandoned if i in ledger.pending]:
            self.abandon(abandoned)
        earlier = (own for own in whole if ledger.rows[own.id] is not own.row)
        if changed := [own.id for own in earlier if differs(ledger.rows[own.id].values, own.row.values)]:
            warnings.warn(
                f"Ids {changed[:10]} were told again with other values. The first are kept. To correct them, pass "
                "replace=True.",
                stacklevel=2,
            )
        session.settle()
        self._prepare_batch()  # Only the next batch shows whether the run has stalled.

    def add(self, x: Any, f: Any = None, g: Any = None, h: Any = None) -> None:
        """Take results that were never asked for. They are not charged, and their ids count from -1 down.

        The arguments are those of `tell`. A row outside the bounds stays on record, and is in no front.
        """
        task = self._session.task
        added = entries(task, x, f, g, h, "add")
        rows = joined_rows(task.widths, [own.row for own in added])
        designs, outside = old_data("x", task, rows.x, [own.label for own in added])
        reasons = [OUTSIDE if flag else own.reason for flag, own in zip(outside, added, strict=True)]
        self._session.add(rows._replace(x=designs).each(), reasons, [own.record for own in added])

    def revise(
        self, *, variables: Any = None, limits: Any = None, thresholds: Any = None, max_evals: int | None = None
    ) -> None:
        """Change any of these, and go on. No row is lost, and the algorithm learns all of them afresh.

        Args:
            variables: All of them again, with other bounds or more options. Rows outside the new bounds stay on record
                and teach the models, but are in no front. Without declared variables, give one `jm.Real(lower, upper)`.
            limits: All of the new limits. An output that gets one must have been recorded in every row.
            thresholds: All of the new thresholds; `{}` for none.
            max_evals: A new budget, at least what has been handed out.
        """
        session = revised(self._session, variables, limits, thresholds, max_evals)
        self._open(session, self._identity["problem"]["name"], [*self._former, self._identity])

    def abandon(self, ids: Any) -> None:
        """Give up pending rows, by their ids. They are not charged, and their designs are not asked for again."""
        ledger, upcoming = self._session.ledger, self._upcoming()
        numbers = dict.fromkeys(checks.as_rows("ids", ids, 1)[:, 0].tolist())
        for number in numbers:
            if not (number in ledger.pending or number in upcoming or number in ledger.abandoned):
                raise ValueError(f"ids holds {number:g}, which is not pending. Take ids from optimizer.pending_ids.")
        if upcoming.keys() & numbers:
            self._hand_out_batch()
        if waiting := [int(number) for number in numbers if number in ledger.pending]:
            self._session.abandon(waiting)

    def result(self) -> Result:
        """Return the result so far, with NumPy arrays. It includes every row told, and changes nothing."""
        result = self._session.whole_result(Status.STOPPED if self._out_of_time() else Status.INTERRUPTED)
        if result.status != Status.INTERRUPTED:
            warn_of_thresholds(result)
        return so_far(result)

    def evaluations(self) -> Evaluated:
        """Return every row added or told so far, by their ids. `result().evaluations` has start points too."""
        return as_evaluated(self._session.ledger, self._session.task.names)

    def to_pandas(self) -> Any:
        """Return the sheet: start points, told rows and those handed out, with `id`, `status` and `reason`."""
        return sheet_with_pending(self._session.ledger, self._session.task)

    def __repr__(self) -> str:
        session, n_pending = self._session, len(self._session.ledger.pending)
        ended = self._out_of_time() or (session.is_over and not n_pending)
        spent = f"n_evals={session.n_handed - n_pending} of {session.budget}"
        return f"Optimizer({'done' if ended else 'running'}, {spent}, pending={n_pending})"

    def save(self, path: snapshot.PathLike) -> None:
        """Store the optimiser, with all its evaluations, in one file. It replaces only an earlier state of itself."""
        session, target = self._session, snapshot.as_path("path", path)
        with disk.locked(target, _LOCK_SECONDS):
            former = [] if journal_path(target).exists() else self._former  # A journal is of one problem.
            checkpoint = Checkpoint(target, self._identity, session.task, session.setup.plan, former)
            theirs = checkpoint.stored and stored_ledger(checkpoint.stored)[0]
            if checkpoint.stored and theirs and difference(checkpoint.stored.header["identity"], self._identity):
                theirs = carried_over(names_of(stored_result(checkpoint.stored)), session.task, theirs)
            if theirs is not None and (lost := session.ledger.lacks(theirs, session.upcoming())):
                raise ValueError(
                    f"{target} holds {len(lost)} evaluations that this optimiser lacks, or has with other values (ids "
                    f"{listed(lost)}). It was left as it is. Continue from it with Optimizer.load, or use another path."
                )
            storing.write(session, checkpoint, True, session.result(), counts=self._counts, former=self._former)

    @classmethod
    def load(
        cls,
        path: snapshot.PathLike,
        *,
        max_evals: int | None = None,
        variables: Any = None,
        algorithm: Any = None,
        allowed: Any = None,
    ) -> Self:
        """Return the optimiser that `save` stored, or that a black box's checkpoint holds. `WallTime` is not stored.

        Args:
            path: The file.
            max_evals: A new budget, at least what has been spent.
            variables: The same variables again, to get back options and containers of which a file holds only names.
            algorithm: The same algorithm again, if it has a function of yours as an operator.
            allowed: The same rule again, if it had one.
        """
        stored = snapshot.read(snapshot.as_path("path", path))
        if stored.header.get("kind") != KIND or "columns" not in stored.header:
            raise ValueError(
                f"{stored.path} was not made by Optimizer.save or a black box. Use jm.load for its result."
            )
        session, name = storing.stored_session(stored, max_evals, variables, algorithm, allowed)
        optimizer = object.__new__(cls)
        optimizer._open(session, name, stored.header.get("former", []))
        ledger, records = stored_ledger(stored)
        checkpoint = Checkpoint(stored.path, optimizer._identity, session.task, session.setup.plan)
        storing.restore(session, checkpoint, ledger, records.notes.get("in_step", True))
        optimizer._counts = stored.header.get("counts", not session.in_step)
        if stored.header["version"] < 2:
            storing.hand_out_as_in_version_1(session)
        session.catch_up()
        if session.in_step and session.question is not None and session.question.slots:
            session.hand_out(session.budget)
        optimizer._prepare_batch()
        return optimizer
