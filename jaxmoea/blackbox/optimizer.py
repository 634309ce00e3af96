"""Ask and tell in NumPy, for evaluations that you run yourself."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.keys import as_words
from jaxmoea.blackbox import saving
from jaxmoea.blackbox.restrictions import read_fixed, read_restrictions
from jaxmoea.blackbox.revising import revision
from jaxmoea.blackbox.study import OpenStudy, files_of, open_study
from jaxmoea.blackbox.terms import Call, identify_external
from jaxmoea.blackbox.told import known_ids, read_added, read_told
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.inputs import read_designs
from jaxmoea.core.sources import read_levels
from jaxmoea.core.task import make_task
from jaxmoea.record import sheets
from jaxmoea.record.events import ABANDONED, FINISHED, PENDING, REMOVED, Ask, Drop, Event, Lease
from jaxmoea.record.table import Table
from jaxmoea.run.evaluations import whole_sheet
from jaxmoea.run.initial import Evaluated, check_name
from jaxmoea.run.options import options_among
from jaxmoea.run.plan import make_setup
from jaxmoea.run.result import Result, so_far, warn_of_thresholds
from jaxmoea.run.status import Status
from jaxmoea.storage import snapshot
from jaxmoea.storage.records import as_evaluated
from jaxmoea.storage.resuming import stored_algorithm
from jaxmoea.variables.declaring import make_space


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
            default algorithm pools them, and asks for more where they help. Nothing is cached. A recorded value
            `<name>_noise` is the known standard error of the value `<name>`.
        checkpoint: The file of a study to open, or to begin. Each call first takes in what other processes have
            written there, and is on disk when it returns. What `revise` has changed stays changed.
        fidelities: The cost of each level, as for `BlackBox`. Evaluate each design at the level that
            `pending_fidelities` or the sheet's column `fidelity` names. Rows that you `add` without one are true.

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
        related: Any = None,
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
        checkpoint: snapshot.PathLike | None = None,
        fidelities: Mapping[Any, float] | None = None,
    ) -> None:
        space = make_space(lower, upper, integer, log_scale, variables)
        task = make_task(
            space, objectives, maximize, n_obj, n_constraints, n_equalities, equality_tol, limits, noisy=noisy
        ).with_sources(read_levels(fidelities, None))
        options, path = (
            options_among(locals()),
            None if checkpoint is None else snapshot.as_path("checkpoint", checkpoint),
        )
        check_name(initial, name)
        stored, restrictions = (
            stored_algorithm([path] if path and algorithm is None else []),
            read_restrictions(task, allowed, candidates),
        )
        setup = make_setup(task, options, stored, None, restrictions.possible)._replace(path=path)
        identity = identify_external(setup, words := np.asarray(as_words(key)), name, bool(cache) and not noisy)
        call = Call(setup, words, identity, restrictions, insists=False)
        self._open(open_study(call, files_of(call)))

    def _open(self, study: OpenStudy) -> None:
        self._study, self._record, self._own = study, study.record, dict[int, None]()
        with study.turn():
            # Whether `ask` has been given a number.
            study.note(counts=self._record.facts.get("counts", not self._record.in_step))
            self._prepare_batch()

    def _out_of_time(self) -> bool:
        return self._study.proposer.run is not None and time.monotonic() >= self._study.call.setup.deadline

    @property
    def done(self) -> bool:
        """Whether the run has ended. `result().status` says why."""
        with self._study.turn():
            return self._out_of_time() or not (self._record.pending or self._study.proposer.prepare())

    def _prepare_batch(self) -> bool:
        """Return whether `ask()` would hand out a new batch now, after making one if need be."""
        return not (self._record.facts["counts"] or self._record.pending) and self._study.proposer.prepare()

    def _until(self, expires: float | None = None) -> float | None:
        return time.time() + expires if expires is not None else None if self._study.files is None else math.inf

    def _upcoming(self, expires: float | None = None) -> list[Ask]:
        """Return the events that would hand out that batch."""
        asks, until = self._study.proposer.upcoming() if self._prepare_batch() else [], self._until(expires)
        return asks if until is None else [ask._replace(until=until) for ask in asks]

    def _pending(self) -> list[int]:
        """The latest that this optimiser has handed out come last, whatever others have asked for since."""
        pending = self._record.pending
        return [*(i for i in pending if i not in self._own), *(i for i in self._own if i in pending)]

    @property
    def pending_ids(self) -> np.ndarray:
        """The id of each row that `ask()` returns now. Ids count from 0, and none stands for two designs."""
        with self._study.turn():
            return np.array(self._pending() or [ask.id for ask in self._upcoming()], np.int64)

    @property
    def pending_fidelities(self) -> list[Any]:
        """The level at which each of the `pending_ids` is to be evaluated. They are None without `fidelities`."""
        with self._study.turn():
            asks = [self._record.with_levels.get(i) for i in self._pending()] or self._upcoming()
            return [ask and ask.level and next(iter(ask.level.values())) for ask in asks]

    def ask(self, n: int | None = None, *, fixed: Mapping[str, Any] | None = None, expires: float | None = None) -> Any:
        """Return designs to evaluate: `(k, n_var)`, or a list with `variables`.

        Args:
            n: How many new designs to give, whatever is pending, as far as the budget goes. Their ids are the last of
                `pending_ids`. Without `n` you get all that are pending. If `n` has never been given, a new batch of the
                algorithm's own size follows once they are told.
            fixed: Values that some variables must have in these `n` designs, by name. The others are chosen to suit.
            expires: The seconds after which `ask(n)` may hand these designs out again, with their ids, if they have
                not been told. By default it never does.
        """
        if n is None and fixed is not None:
            raise TypeError("fixed= is for new designs, so say how many: ask(4, fixed=...).")
        if expires is not None:
            checks.number("expires", expires)
        with self._study.turn():
            if n is None:
                self._study.commit(self._upcoming(expires))
                ids = self._pending()
            else:
                n = checks.count("n", n, 0)
                with self._holding(fixed):
                    ids = self._hand_out(0 if self._out_of_time() else n, self._until(expires))
            x, variables = self._study.proposer.table.designs(ids), self._study.proposer.task.space.variables
        return x if variables is None else variables.each(x)

    def _hand_out(self, count: int, until: float | None) -> list[int]:
        study, proposer = self._study, self._study.proposer
        study.note(counts=True, in_step=False)
        free = np.array(study.free_ids(None, is_urgent=True), int)
        ids = free[proposer.restrictions.has_fixed_values(proposer.table.designs(free.tolist()))][:count].tolist()
        study.commit([Lease(number, None, math.inf if until is None else until) for number in ids])
        while len(ids) < count and proposer.prepare():
            ids += study.hand_out(1, None, until)
        self._own = dict.fromkeys(ids)
        return ids

    def _reserve(self, design: Any) -> int | None:
        """Give an id to a design that someone else has chosen and is running, unless it lies outside the bounds."""
        study, meaning = self._study, self._study.proposer.table.meaning
        if meaning.are_outside(x := read_designs("design", study.proposer.task, [design])[0])[0]:
            return None
        study.note(counts=True, in_step=False)
        study.commit([ask := study.proposer.asking(self._record.next_id, x[0])])
        return ask.id

    def _holding(self, fixed: Any) -> contextlib.AbstractContextManager[None]:
        proposer = self._study.proposer
        if fixed is None:
            return contextlib.nullcontext()
        held = read_fixed(proposer.task, fixed, proposer.programs.samples(0)[0])
        if not proposer.has_possible_designs(proposer.restrictions._replace(fixed=held)):
            raise ValueError(
                f"fixed={dict(fixed)} fits no design that allowed, candidates and when leave. Give other values."
            )
        return proposer.holding(held)

    def _commit(self, events_fn: Callable[[Table], list[Event]]) -> None:
        """Commit events about ids, which may be those of the batch that `ask()` would hand out."""
        study, table = self._study, self._study.proposer.table
        if asks := self._upcoming():
            table = Table(self._record.copy(), table.meaning)
            for ask in asks:
                table.record.apply(ask)
        events = events_fn(table)
        study.commit(
            [*asks, *events] if any(getattr(own, "id", -1) >= self._record.next_id for own in events) else events
        )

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
            replace: Correct the rows that were told before; a cell that has been blanked is erased. The algorithm then
                learns all rows afresh.
        """
        with self._study.turn():
            task = self._study.proposer.task
            self._commit(lambda table: sheets.told(table, read_told(table, task, x, f, g, h, ids, replace), replace))
            self._study.proposer.settle()
            self._prepare_batch()  # Only the next batch shows whether the run has stalled.

    def add(self, x: Any, f: Any = None, g: Any = None, h: Any = None) -> None:
        """Take results that were never asked for. They are not charged, and their ids count from -1 down.

        The arguments are those of `tell`. A row outside the bounds stays on record, and is in no front. So is one with
        blank cells, or a dict that lacks some names: it is "partial" until `tell` gives it the rest. Models learn from
        both.
        """
        with self._study.turn():
            table, task = self._study.proposer.table, self._study.proposer.task
            self._study.commit(sheets.added(table, read_added(table, task, x, f, g, h)))

    def revise(
        self,
        *,
        variables: Any = None,
        fill: Mapping[str, Any] | None = None,
        objectives: Any = None,
        limits: Any = None,
        thresholds: Any = None,
        max_evals: int | None = None,
    ) -> None:
        """Change any of these, and go on. No row is lost, and the algorithm learns all of them afresh.

        Args:
            variables: All of them again, with other bounds, options or conditions, or with further ones. Rows outside
                the new bounds, or with a dropped option, stay on record, but are in no front. Without declared
                variables, give one `jm.Real(lower, upper)`.
            fill: The value that each new variable has had so far, by name.
            objectives: All of the new objectives, among the values that every finished row has.
            limits: All of the new limits, likewise.
            thresholds: All of the new thresholds; `{}` for none.
            max_evals: A new budget, at least what has been handed out.
        """
        with self._study.turn():
            self._study.commit(revision(self._study, variables, fill, objectives, limits, thresholds, max_evals))

    def abandon(self, ids: Any) -> None:
        """Give up pending rows, by their ids. They are not charged, and their designs are not asked for again."""
        with self._study.turn():
            self._commit(
                lambda table: _drops(table, ids, ABANDONED, (PENDING,), "pending. Take ids from optimizer.pending_ids")
            )

    def remove(self, ids: Any) -> None:
        """Take finished rows out of all results and models. They stay in the file, and what they cost stays spent.

        Their designs are not asked for again. If you run one again, give it to `add`.
        """
        with self._study.turn():
            self._commit(lambda table: _drops(table, ids, REMOVED, FINISHED, "finished. Give a pending one to abandon"))

    def result(self) -> Result:
        """Return the result so far, with NumPy arrays. It includes every row told, and changes nothing."""
        with self._study.turn():
            result = self._study.whole_result(Status.STOPPED if self._out_of_time() else Status.INTERRUPTED)
        if result.status != Status.INTERRUPTED:
            warn_of_thresholds(result)
        return so_far(result)

    def evaluations(self) -> Evaluated:
        """Return every row added or told so far, by their ids. `result().evaluations` has start points too."""
        with self._study.turn():
            return as_evaluated(self._study.proposer.table, self._study.proposer.task.names)

    def to_pandas(self) -> Any:
        """Return the sheet: start points, told rows and those handed out, with `id`, `status` and `reason`."""
        with self._study.turn():
            return whole_sheet(self._study.proposer.table, self._study.proposer.task.names, self._pending())

    def __repr__(self) -> str:
        proposer, n_pending = self._study.proposer, len(self._record.pending)
        ended = self._out_of_time() or (proposer.is_over and not n_pending)
        unit = "cost" if proposer.task.levels else "n_evals"
        spent = f"{unit}={round(self._record.finished_cost, 2)} of {proposer.budget}"
        return f"Optimizer({'done' if ended else 'running'}, {spent}, pending={n_pending})"

    def save(self, path: snapshot.PathLike) -> None:
        """Store the optimiser, with all its evaluations, in one file. It replaces only an earlier state of itself."""
        saving.save(self._study, snapshot.as_path("path", path))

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
        """Return a copy of the optimiser that `save` stored, or that a checkpoint holds. `WallTime` is not stored.

        Args:
            path: The file.
            max_evals: A new budget, at least what has been spent.
            variables: The same variables again, to get back options and containers of which a file holds only names.
            algorithm: The same algorithm again, if it has a function of yours as an operator.
            allowed: The same rule again, if it had one.
        """
        optimizer = object.__new__(cls)
        optimizer._open(saving.load(snapshot.as_path("path", path), max_evals, variables, algorithm, allowed))
        return optimizer


def _drops(table: Table, ids: Any, status: str, before: tuple[str, ...], cure: str) -> list[Event]:
    """Return the events that give rows a status, which must be one of those `before`, or that already."""
    entries = [table.record.entries[number] for number in dict.fromkeys(known_ids(table, ids))]
    for entry in (entry for entry in entries if entry.status not in (status, *before)):
        raise ValueError(f"ids holds {entry.id}, which is not {cure}.")
    return [Drop(entry.id, status) for entry in entries if entry.status != status]
