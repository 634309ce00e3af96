"""Driving a black box: evaluate, write the journal, and keep all that is finished whatever happens."""

import contextlib
import time
import warnings
from pathlib import Path

import numpy as np

from jaxmoea.blackbox.box import BlackBox, Evaluator, PoolLost
from jaxmoea.blackbox.optimizer import identify_external
from jaxmoea.blackbox.session import Session
from jaxmoea.run.plan import Setup
from jaxmoea.run.progress import Bar
from jaxmoea.run.result import Result, Status
from jaxmoea.storage.checkpoint import Checkpoint
from jaxmoea.storage.journal import Journal, journal_path, stored_rows

_FAIR_TRIAL = 20
"""A first batch of a few designs may fail by bad luck, so this many must before the function counts as broken."""


def run_black_box(
    box: BlackBox,
    setup: Setup,
    words: np.ndarray,
    path: Path | None,
    bar: Bar,
    spent_before: int = 0,
    skip: bool = False,
) -> Result:
    """Run one seed. With `skip`, return what is stored of it without evaluating anything."""
    session, checkpoint, journal = Session(box.task, setup, words, box.cache), None, None
    with contextlib.ExitStack() as stack:
        if path is not None:
            identity = identify_external(box.task, box.name, setup, words, box.cache)
            checkpoint = Checkpoint(path, identity, setup.plan)
            rows = {} if checkpoint.stored is None else stored_rows(checkpoint.stored)
            journal = stack.enter_context(Journal(journal_path(path), identity, box.task))
            session.restore(checkpoint, rows | journal.rows)
            for evaluation_id in sorted(rows.keys() - journal.rows.keys()):  # From `Optimizer.save`.
                journal.append(evaluation_id, rows[evaluation_id])
        session.resume()
        drive = _Drive(box, session, checkpoint, journal, bar, spent_before)
        status = Status.INTERRUPTED if skip else drive.to_the_end()
        drive.save(status)
        return session.result(status)


class _Drive:
    def __init__(
        self,
        box: BlackBox,
        session: Session,
        checkpoint: Checkpoint | None,
        journal: Journal | None,
        bar: Bar,
        spent: int,
    ) -> None:
        self.session, self.checkpoint, self.journal, self.bar, self.spent = session, checkpoint, journal, bar, spent
        has_worked = any(not np.isnan(row[box.n_var :]).all() for row in session.rows.values())
        self.evaluator = Evaluator(box, has_worked)
        self._patience = 0 if session.setup.plan.first_size is None else _FAIR_TRIAL

    def save(self, status: Status = Status.INTERRUPTED) -> None:
        if self.checkpoint is not None and self.journal is not None:
            self.journal.sync()  # A snapshot must never be ahead of its journal.
            self.session.write(self.checkpoint, with_rows=False, if_running=status)

    def _out_of_time(self) -> bool:
        return self.session.run is not None and time.monotonic() >= self.session.setup.deadline

    def to_the_end(self) -> Status:
        """Return the status that the run has unless it ended by itself."""
        try:
            while self.session.pending and not self._out_of_time():
                if self.checkpoint is not None and self.checkpoint.is_due():
                    self.save()
                self._one_batch()
        except (KeyboardInterrupt, PoolLost) as error:
            self.session.resume()  # The interruption may have come in the middle of a step.
            if isinstance(error, PoolLost):
                if not self.session.rows:
                    raise
                warnings.warn(
                    f"{error}. The result holds the {len(self.session.rows)} evaluations so far.", stacklevel=5
                )
            return Status.INTERRUPTED
        except Exception:
            # No value is lost, and the mended call must meet neither these failures nor this header.
            if self.checkpoint is not None and not self.evaluator.has_worked:
                self.checkpoint.path.unlink(missing_ok=True)
                journal_path(self.checkpoint.path).unlink(missing_ok=True)
            raise
        return Status.STOPPED

    def _one_batch(self) -> None:
        session, evaluator = self.session, self.evaluator
        ids, designs = list(session.pending), session.designs(session.pending)

        def on_value(row: int, values: np.ndarray) -> None:
            if ids[row] in session.pending:
                if self.journal is not None:
                    self.journal.append(ids[row], np.concatenate([designs[row], values]))
                session.accept([ids[row]], values[None])
                self.bar.update(self.spent + len(session.rows), lambda: f"front={session.result().front_mask.sum()}")

        evaluator.run(designs, on_value, self._out_of_time)
        enough = len(session.rows) >= self._patience or not session.pending or self._out_of_time()
        if evaluator.first_error is not None and not evaluator.has_worked and enough:
            evaluator.first_error.add_note(f"jaxmoea: every evaluation failed, {len(session.rows)} in all.")
            raise evaluator.first_error
