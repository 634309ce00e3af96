"""Driving a black box: keep its pool busy, and keep all that is finished whatever happens."""

import concurrent.futures
import contextlib
import math
import time
import warnings
from collections.abc import Sequence

import numpy as np

from jaxmoea.base.interrupts import Interrupts, compiling
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.evaluator import Evaluator
from jaxmoea.blackbox.seed import Seed
from jaxmoea.blackbox.session import Session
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
                group = range(len(words))[first : first + at_once]
                with drive.preparing():
                    sessions = [Session(setups[i], words[i], box.cache, box.restrictions, box.repair) for i in group]
                seeds = [Seed(box, session, stack) for session in sessions]
                results += drive.run(seeds, len(seeds) / (len(words) - first))
    return results


class _Drive:
    def __init__(
        self, box: BlackBox, evaluator: Evaluator, bar: Bar, callback: Callback | None, earlier: list[Result] | None
    ) -> None:
        self._callback, self._earlier = callback, earlier  # A sweep's runs that have ended.
        self.evaluator, self.box, self.bar = evaluator, box, bar
        self.seeds: list[Seed] = []
        self.status, self._spent = Status.STOPPED, 0
        self._n_failures, self._fair_trial = 0, 0
        self._thinking = self._evaluating = 0.0
        self._checked_size = self._has_begun = False

    def preparing(self) -> contextlib.AbstractContextManager[None]:
        """Before the first evaluation there is nothing to lose, and no result to give, so Ctrl-C is raised at once."""
        return contextlib.nullcontext() if self._has_begun else compiling()

    def run(self, seeds: list[Seed], time_share: float) -> list[Result]:
        """Return the seeds' results. After an interruption, they are what is stored of them."""
        self.seeds, evaluator = seeds, self.evaluator
        self._spent += sum(seed.n_finished for seed in seeds)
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
            self._record(evaluator.salvage())
            if not evaluator.has_worked:
                for seed in seeds:
                    seed.take_back()
            raise
        results = []
        for seed in seeds:
            if self._n_failures and not evaluator.has_worked:  # The function may be broken.
                seed.take_back()
            seed.session.catch_up()
            results.append(seed.session.whole_result(self.status))
            seed.save(results[-1])
        return results

    def _trial_length(self) -> int:
        """Return how many failures, with no success, show that the function is broken."""
        n_finished, n_failed = (sum(getattr(seed, name) for seed in self.seeds) for name in ("n_finished", "n_failed"))
        if n_finished > n_failed:  # So many would fail by chance once in a million times.
            return max(_FAIR_TRIAL, math.ceil(math.log(1e-6) / math.log((n_failed + 1) / (n_finished + 2))))
        plan, start = self.seeds[0].session.setup.plan, self.seeds[0].session.setup.start
        first = max(plan.first_batch_size - start.n_known, len(start.x))
        return first if first and not plan.algorithm.accepts_padding() else _FAIR_TRIAL

    def _begin(self, time_share: float) -> None:
        session = self.seeds[0].session
        for seed in self.seeds:
            seed.session.catch_up()
        if not any(seed.goes_on for seed in self.seeds):
            return
        with self.preparing():
            if self.evaluator.pool.size > 1 or (time_share < 1 and session.setup.deadline < math.inf):
                session.programs.compile(session.in_step)  # Meanwhile our workers start.
            elif not self._has_begun:
                session.programs.compile_result()
        now = time.monotonic()
        for seed in self.seeds:
            seed.deadline = now + (seed.deadline - now) * time_share
            seed.save()

    def _to_the_end(self) -> None:
        evaluator = self.evaluator
        if self._callback is not None:
            self._callback.count_from(self._going(), self._spent, self.seeds[0].session.programs.n_slots)
        while self._feed():
            self._record(evaluator.collect(self.seeds[0].deadline))
            if not evaluator.has_worked:
                if self._n_failures >= self._fair_trial:
                    self._give_up()
                continue
            if self._is_at_a_pause():
                self._show(self._going())
            for seed in self.seeds:
                if seed.is_due:
                    self._feed()
                    seed.save()
        if self._n_failures and not evaluator.has_worked and all(seed.is_new for seed in self.seeds):
            self._give_up()
        self._show([])

    def _going(self) -> list[int]:
        return [seed.n_finished for seed in self.seeds if seed.goes_on]

    def _is_at_a_pause(self) -> bool:
        """In lockstep a callback waits for the end of a batch, unless it was asked for more often than that."""
        if self._callback is None:
            return False
        is_often = self._callback.every < self.seeds[0].session.programs.n_slots
        return self.box.asynchronous or is_often or not all(seed.session.ledger.pending for seed in self.seeds)

    def _show(self, going: list[int]) -> None:
        """Call the callback if it is due. If it stops the run, nothing new starts, and the calls under way go on."""
        if self._callback is None or self.status == Status.CALLBACK or not self._callback.is_due(going, self._spent):
            return
        for seed in self.seeds:
            if seed.session.in_step:
                seed.session.settle()
        results = [seed.session.whole_result(Status.INTERRUPTED) for seed in self.seeds]
        with self.evaluator.interrupts.allowed():
            shown = results[0] if self._earlier is None else stacked(self._earlier + results)
            stops = self._callback.stops(going, self._spent, shown)
        if stops:
            self.status = Status.CALLBACK
            for seed in self.seeds:
                seed.is_stopped = True

    def _give_up(self) -> None:
        error = self.evaluator.first_error
        assert error is not None
        error.add_note(f"jaxmoea: every evaluation failed, {self._n_failures} in all.")
        raise error

    def _feed(self) -> bool:
        """Fill the pool, with each job from the seed that has had the least. Return whether it is busy."""
        evaluator, began, n_jobs, willing = self.evaluator, time.monotonic(), 0, list(self.seeds)
        while willing and evaluator.has_room:
            evaluator.interrupts.check()
            seed = min(willing, key=lambda seed: (seed.n_under_way, seed.seconds))
            if (job := seed.next_job(evaluator)) is None:
                willing.remove(seed)
                continue
            seed.n_under_way, n_jobs = seed.n_under_way + 1, n_jobs + 1
            evaluator.submit(job)
        if self.box.asynchronous and n_jobs:
            if willing and self._thinking > _WORTH_PREPARING * self._evaluating > 0 and not evaluator.pool.has_ends:
                seed.session.prepare()
            self._thinking += (min((time.monotonic() - began) / n_jobs, 1) - self._thinking) / 8
        elif n_jobs and not self._checked_size and self.seeds[0].session.run is not None:
            self._check_size()
        return evaluator.is_busy

    def _check_size(self) -> None:
        self._checked_size, size = True, self.evaluator.pool.size
        if not self.box.vectorized and (at_once := self.seeds[0].session.programs.n_slots * len(self.seeds)) < size:
            cure = "Leave out asynchronous=False" if self.box.workers else f"Pass workers={size} to BlackBox"
            warnings.warn(
                f"Each batch has {at_once} design(s), which cannot fill a pool of {size} workers. {cure} to keep them "
                "busy, or give the algorithm a larger batch_size or n_offspring.",
                stacklevel=9,
            )

    def _record(self, outcomes: list[Outcome]) -> None:
        for job, answer, reason in outcomes:
            seed, seconds = job.owner, time.monotonic() - job.began
            seed.n_under_way -= 1
            if answer is not None:
                seed.finish(job, *answer, reason)
                seed.seconds += seconds
                self._evaluating += (seconds - self._evaluating) / 8
                self._spent, self._n_failures = self._spent + len(job.x), self._n_failures + len(job.x) * bool(reason)
                self.bar.update(self._spent, lambda seed=seed: f"front={front_sizes(seed.session.result())}")  # type: ignore[misc]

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
            for seed in self.seeds:
                seed.suspect([i for job in jobs if job.owner is seed for i in job.ids])
        if not self._spent:
            raise error
        warnings.warn(f"{error}. The result holds the {self._spent} evaluations so far.", stacklevel=7)
