"""A run's checked settings, as one pytree."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.algorithms.default import choose_algorithm, for_task
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, replace
from jaxmoea.compilation.threads import check_not_forked
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.limits import read_thresholds
from jaxmoea.core.task import Task
from jaxmoea.run.callback import Callback
from jaxmoea.run.initial import Given, Start, make_start
from jaxmoea.run.options import Options
from jaxmoea.run.related import Related, best_designs, read_related
from jaxmoea.run.result import Solutions
from jaxmoea.run.rules import Rule, WallTime


@frozen
class Plan:
    """What the compiled steps need to know, beside the problem."""

    algorithm: Algorithm
    max_evals: Any
    rules: Any
    history: int
    archive: int
    first_batch_size: int
    history_scale: str = "linear"
    history_designs: bool = True
    n_recent: int = 0  # How many of the latest designs a repaired one must differ from.
    all_allowed: Any = None  # The fingerprints of all designs that a JAX problem's rule allows, if they are few.
    is_open: bool = False  # Whether the caller owns the loop, so that `max_evals` is only what it plans for.
    least_progress: Any = None  # Then the algorithm sees at least so much.
    related: Related | None = None

    @property
    def most_idle(self) -> int:
        """After so many designs in a row that bring no new evaluation, a run has stalled."""
        return max(5000, 50 * self.algorithm.pop_size)


class Setup(NamedTuple):
    """All that a driver needs of a call.

    Attributes:
        task: The problem's, with the run's thresholds.
        given: All evaluated start points, unless each run has its own.
        is_continued: Whether those are a result's, whose problem may have changed since.
        deadline: The reading of `time.monotonic` at which `WallTime` fires; infinite without one.
        path: Of the checkpoint.
        n_wanted: If only the first so many seeds of a stored sweep are to go on.
    """

    task: Task
    plan: Plan
    start: Start
    given: Given | None
    is_continued: bool
    deadline: float
    callback: Callback | None
    progress: bool | None
    devices: Sequence[Any] | None
    path: Path | None = None
    n_wanted: int | None = None


def _at_working_precision(tree: Any) -> Any:
    """Give rates one dtype, so that `20`, `20.0` and `jnp.float32(20)` share one compiled program."""
    dtype = checks.float_dtype()

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array):
            return leaf.astype(dtype) if leaf.dtype.kind == "f" and (leaf.dtype != dtype or leaf.weak_type) else leaf
        is_rate = type(leaf) is int or np.asarray(leaf).dtype.kind == "f" or isinstance(leaf, np.int64)
        return np.asarray(leaf, dtype) if is_rate else leaf

    return jax.tree.map(convert, tree)


def working_plan(plan: Plan) -> Plan:
    """Return the plan with its rates at the working precision."""
    return replace(plan, algorithm=_at_working_precision(plan.algorithm), rules=_at_working_precision(plan.rules))


def make_setup(
    task: Task,
    options: Options,
    stored: Algorithm | None = None,
    n_seeds: int | None = None,
    allowed_fn: Callable[[np.ndarray], Any] = lambda x: True,
) -> Setup:
    """Check the options against a problem. If they name no algorithm it is the `stored` one, or else the default.

    `allowed_fn` says which flat designs can be run.
    """
    check_not_forked()
    task = task.with_thresholds(read_thresholds(options.thresholds, task.names, task.maximize))
    algorithm = options.algorithm or stored or choose_algorithm(task, options.max_evals, options.batch_size)
    algorithm = for_task(algorithm, task)
    start, given = make_start(options.initial, task, n_seeds)
    checks.count("pop_size", algorithm.pop_size)
    if (related := read_related(task, options.related)) and algorithm.uses_sources():
        task = task.with_sources(task.levels, int(related.source[-1]) + 1)
    size = checks.count("first_batch_size", algorithm.first_batch_size(task.space))
    if related and not algorithm.uses_sources():  # They fill half of the first batch, since they may mislead.
        room = 0 if start.per_seed else max(min(size, options.max_evals) - start.n_known - len(start.x) + 1, 0) // 2
        best = best_designs(task, related, room, allowed_fn)
        start, related = start._replace(x=np.vstack([start.x, best])) if room else start, None
    n_given = start.x.shape[-2]
    first = max(0 if algorithm.accepts_padding() else size - start.n_known, n_given)
    if options.max_evals < max(first, 1):
        cure = "lower pop_size, or name no algorithm: the default, jm.default_algorithm, takes any budget"
        raise ValueError(
            f"max_evals must be at least {max(first, 1)}, the cost of the first population, but got "
            f"{options.max_evals}. Raise max_evals, {'or give fewer start points' if n_given >= first > 0 else cure}."
        )
    seconds = min((float(rule.seconds) for rule in options.rules if isinstance(rule, WallTime)), default=np.inf)
    rules = tuple(rule for rule in options.rules if isinstance(rule, Rule))
    kept = int(options.history), int(options.archive), size, options.history_scale, bool(options.history_designs)
    plan = Plan(algorithm, np.int32(options.max_evals), rules, *kept, related=related)
    callback = None if options.callback is None else Callback(options.callback, options.callback_every)
    deadline, is_continued = time.monotonic() + seconds, isinstance(options.initial, Solutions)
    return Setup(task, plan, start, given, is_continued, deadline, callback, options.progress, options.devices)
