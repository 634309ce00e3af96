"""Driving a black box: keep its pool busy, and keep all that is finished whatever happens."""

import concurrent.futures
import contextlib
import functools
import math
import time
import warnings
from collections.abc import Sequence

import numpy as np

from jaxmoea.base.interrupts import Interrupts, compiling
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.box_run import BoxRun
from jaxmoea.blackbox.evaluator import Evaluator
from jaxmoea.blackbox.fingerprint import code_digest
from jaxmoea.blackbox.sameness import check_same_function, edited, with_code
from jaxmoea.blackbox.study import files_of, open_study
from jaxmoea.blackbox.terms import Call, identify_external
from jaxmoea.core.rows import DONE, FAILED
from jaxmoea.run.callback import Callback
from jaxmoea.run.evaluations import stacked
from jaxmoea.run.plan import Setup
from jaxmoea.run.progress import Bar
from jaxmoea.run.result import Result, front_sizes
from jaxmoea.run.status import Status
from jaxmoea.workers.dispatch import Outcome
from jaxmoea.workers.processes import DIED, PoolLost

_FAIR_TRIAL = 20
"""A few designs may fail by bad luck, so this many must before the function counts as broken."""
_SEEDS_AT_ONCE = 32
_WORTH_PREPARING = 0.02
"""A design is made before a worker is free, if making one takes more than this share of an evaluation's time."""


def run_black_box(box: BlackBox, setups: Sequence[Setup], words: np.ndarray, bar: Bar, is_sweep: bool) -> list[Result]:
    """Run seeds. Those that share a pool run at once, and others one after another, each in its share of the time."""
    at_once = 1 if box.executor is None and box.workers is None else _SEEDS_AT_ONCE
    results: list[Result] = []
    with Interrupts() as interrupts, Evaluator(box, interrupts) as evaluator:
        drive = _Drive(box, evaluator, bar, setups[0].callback, results if is_sweep else None)
        for first in range(0, len(words), at_once):
            with contextlib.ExitStack() as stack:
                runs = [drive.opened(setups[i], words[i], stack) for i in range(len(words))[first : first + at_once]]
                results += drive.run(runs, len(runs) / (len(words) - first))
    return results


class _Drive:
    def __init__(
        self, box: BlackBox, evaluator: Evaluator, bar: Bar, callback: Callback | None, earlier: list[Result] | None
    ) -> None:
        self._callback, self._earlier = callback, earlier  # A sweep's runs that have ended.
        self.evaluator, self.box, self.bar = evaluator, box, bar
        self.runs: list[BoxRun] = []
        self.status, self._spent_earlier = Status.STOPPED, 0
        self._cost_earlier: float = 0
        self._n_failures, self._fair_trial = 0, 0
        self._thinking = self._evaluating = 0.0
        self._checked_size = self._has_begun = False
        self._doubt: BaseException | None = None  # What an edited function has raised for a design that had values.

    def preparing(self) -> contextlib.AbstractContextManager[None]:
        """Before the first evaluation there is nothing to lose, and no result to give, so Ctrl-C is raised at once."""
        return contextlib.nullcontext() if self._has_begun else compiling()

    @functools.cached_property
    def _code(self) -> str:
        return code_digest(self.box.fn)

    def opened(self, setup: Setup, words: np.ndarray, stack: contextlib.ExitStack) -> BoxRun:
        """Return a run, which goes on from its checkpoint if it has one."""
        box = self.box
        call = Call(setup, words, identify_external(setup, words, box.name, box.cache), box.restrictions, box.repair)
        if (files := files_of(call)) is not None and not box.trust_checkpoint:
            self._doubt = self._doubt or check_same_function(files, self._code, self.evaluator)
        with self.preparing():
            study = open_study(call, files)
        return BoxRun(box, study, stack, with_code(study.record, self._code) if files and not self._doubt else {})

    @property
    def _spent(self) -> int:
        return self._spent_earlier + sum(run.record.n_finished for run in self.runs)

    @property
    def _cost(self) -> float:
        return round(self._cost_earlier + sum(run.record.finished_cost for run in self.runs), 2)

    def run(self, runs: list[BoxRun], time_share: float) -> list[Result]:
        """Return the runs' results. After an interruption, they are what is stored of them."""
        self._spent_earlier, self._cost_earlier = self._spent, self._cost
        self.runs, evaluator = runs, self.evaluator
        self._fair_trial = self._trial_length()
        try:
            if self.status not in (Status.INTERRUPTED, Status.CALLBACK):
                self._begin(time_share)
                self._has_begun = True
                self._to_the_end()
        except (KeyboardInterrupt, PoolLost) as error:
            if not self._has_begun and isinstance(error, KeyboardInterrupt):
                raise
            self._interrupted(error)
        except Exception:
            outcomes = evaluator.salvage()
            self._record([] if self._doubt else outcomes)
            if not evaluator.has_worked or self._doubt:
                for run in runs:
                    run.take_back(is_sure=True)
            raise
        if self._n_failures and not evaluator.has_worked:  # The function may be broken.
            for run in runs:
                run.take_back(is_sure=False)
        return [run.result(self.status) for run in runs]

    def _trial_length(self) -> int:
        """Return how many failures, with no success, show that the function is broken."""
        n_finished, n_failed = (sum(run.count(*own) for run in self.runs) for own in ((DONE, FAILED), (FAILED,)))
        if n_finished > n_failed:  # So many would fail by chance once in a million times.
            return max(_FAIR_TRIAL, math.ceil(math.log(1e-6) / math.log((n_failed + 1) / (n_finished + 2))))
        plan, start = self.runs[0].proposer.setup.plan, self.runs[0].proposer.setup.start
        first = max(plan.first_batch_size - start.n_known, len(start.x))
        return first if first and not plan.algorithm.accepts_padding() else _FAIR_TRIAL

    def _begin(self, time_share: float) -> None:
        proposer = self.runs[0].proposer
        if not any(run.goes_on for run in self.runs):
            return
        with self.preparing():
            is_timed = time_share < 1 and proposer.setup.deadline < math.inf
            if self.evaluator.pool.size > 1 or is_timed or self.runs[0].has_company:
                proposer.programs.compile(proposer.record.in_step)  # Meanwhile our workers start.
            elif not self._has_begun:
                proposer.programs.compile_result()
        now = time.monotonic()
        for run in self.runs:
            run.deadline = now + (run.deadline - now) * time_share
            run.save()

    def _to_the_end(self) -> None:
        evaluator = self.evaluator
        if self._callback is not None:
            self._callback.count_from(self._going(), self._spent, self.runs[0].proposer.programs.n_slots)
        while self._feed():
            self._record(evaluator.collect(self.runs[0].deadline))
            if not evaluator.has_worked:
                if self._n_failures >= self._fair_trial:
                    self._give_up()
                continue
            if self._is_at_a_pause():
                self._show(self._going())
            for run in self.runs:
                if run.study.is_due:
                    self._feed()
                    run.save()
        if self._n_failures and not evaluator.has_worked and not any(run.count(DONE) for run in self.runs):
            self._give_up()
        self._show([])

    def _going(self) -> list[int]:
        return [run.record.n_finished for run in self.runs if run.goes_on]

    def _is_at_a_pause(self) -> bool:
        """In lockstep a callback waits for the end of a batch, unless it was asked for more often than that."""
        if self._callback is None:
            return False
        is_often = self._callback.every < self.runs[0].proposer.programs.n_slots
        return self.box.asynchronous or is_often or not all(run.is_in_a_batch for run in self.runs)

    def _show(self, going: list[int]) -> None:
        """Call the callback if it is due. If it stops the run, nothing new starts, and the calls under way go on."""
        if self._callback is None or self.status == Status.CALLBACK or not self._callback.is_due(going, self._spent):
            return
        for run in self.runs:
            if run.record.in_step:
                run.proposer.settle()
        results = [run.study.whole_result(Status.INTERRUPTED) for run in self.runs]
        with self.evaluator.interrupts.allowed():
            shown = results[0] if self._earlier is None else stacked(self._earlier + results)
            stops = self._callback.stops(going, self._spent, shown)
        if stops:
            self.status = Status.CALLBACK
            for run in self.runs:
                run.is_stopped = True

    def _give_up(self) -> None:
        error = self.evaluator.first_error
        assert error is not None
        error.add_note(f"jaxmoea: every evaluation failed, {self._n_failures} in all.")
        raise error

    def _feed(self) -> bool:
        """Fill the pool, with each job from the run that has had the least. Return whether it is busy."""
        evaluator, began, n_jobs, willing = self.evaluator, time.monotonic(), 0, list(self.runs)
        while willing and evaluator.has_room:
            evaluator.interrupts.check()
            run = min(willing, key=lambda run: (run.n_under_way, run.seconds))
            if (job := run.next_job(evaluator)) is None:
                willing.remove(run)
                continue
            run.n_under_way, n_jobs = run.n_under_way + 1, n_jobs + 1
            evaluator.submit(job)
        if self.box.asynchronous and n_jobs:
            if willing and self._thinking > _WORTH_PREPARING * self._evaluating > 0 and not evaluator.pool.has_ends:
                run.proposer.prepare()
            self._thinking += (min((time.monotonic() - began) / n_jobs, 1) - self._thinking) / 8
        elif n_jobs and not self._checked_size and self.runs[0].proposer.run is not None:
            self._check_size()
        return evaluator.is_busy

    def _check_size(self) -> None:
        self._checked_size, size = True, self.evaluator.pool.size
        if not self.box.vectorized and (at_once := self.runs[0].proposer.programs.n_slots * len(self.runs)) < size:
            cure = "Leave out asynchronous=False" if self.box.workers else f"Pass workers={size} to BlackBox"
            warnings.warn(
                f"Each batch has {at_once} design(s), which cannot fill a pool of {size} workers. {cure} to keep them "
                "busy, or give the algorithm a larger batch_size or n_offspring.",
                stacklevel=9,
            )

    def _record(self, outcomes: list[Outcome]) -> None:
        for job, answer, reason in outcomes:
            run, seconds = job.owner, time.monotonic() - job.began
            run.n_under_way -= 1
            if answer is not None and self._doubt and not reason:
                raise edited(self._doubt)
            if answer is not None:
                run.finish(job, answer, reason)
                run.seconds += seconds
                self._evaluating += (seconds - self._evaluating) / 8
                self._n_failures += len(job.x) * bool(reason)
                self.bar.update(self._cost, lambda run=run: f"front={front_sizes(run.proposer.result())}")  # type: ignore[misc]

    def _interrupted(self, error: BaseException) -> None:
        evaluator, self.status = self.evaluator, Status.INTERRUPTED
        self._record(evaluator.salvage())
        if not isinstance(error, PoolLost):
            return
        if isinstance(error.__cause__, concurrent.futures.BrokenExecutor) and self.box.executor is not None:
            jobs = list(evaluator.under_way)[: evaluator.pool.size + 1]  # A process pool queues one more than it runs.
            if len(jobs) == 1 and jobs[0].suspect:
                self._record([evaluator.failure(jobs.pop(), DIED)])
                evaluator.has_worked = True  # Keep that, or no resume would get past it.
            for run in self.runs:
                run.suspect([i for job in jobs if job.owner is run for i in job.ids])
        if not self._spent:
            raise error
        warnings.warn(f"{error}. The result holds the {self._spent} evaluations so far.", stacklevel=7)
