"""A run's checked settings, as one pytree."""

import time
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.algorithms.default import choose_algorithm
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, replace
from jaxmoea.compilation.threads import check_not_forked
from jaxmoea.core.algorithm import Algorithm, check_algorithm
from jaxmoea.core.task import Task
from jaxmoea.run.callback import Callback
from jaxmoea.run.initial import Start, make_start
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


class Setup(NamedTuple):
    """A plan, with the parts of a call that only the host sees."""

    plan: Plan
    start: Start
    deadline: float
    """The reading of `time.monotonic` at which `WallTime` fires; infinite without one."""
    outside: dict[int, Any]
    """The evaluated start rows that lie outside the bounds, by their places among all."""
    records: list[dict[str, Any]]
    """What is recorded of each evaluated start row."""
    n_wanted: int | None = None
    """If only the first so many seeds of a stored sweep are to go on."""
    callback: Callback | None = None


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
    algorithm: Algorithm | None,
    *,
    max_evals: int,
    initial: Any,
    stop: Any,
    history: int,
    archive: int,
    n_seeds: int | None = None,
    history_scale: str = "linear",
    history_designs: bool = True,
    batch_size: int | None = None,
) -> Setup:
    """Check a user's arguments. `batch_size` only chooses the default."""
    check_not_forked()
    algorithm = choose_algorithm(task, max_evals, batch_size) if algorithm is None else algorithm
    check_algorithm(algorithm)
    start, outside, records = make_start(initial, task, n_seeds)
    checks.count("pop_size", algorithm.pop_size)
    size = checks.count("first_batch_size", algorithm.first_batch_size(task.space))
    first = max(0 if algorithm.accepts_padding() else size, start.x.shape[-2]) - start.n_known
    if checks.count("max_evals", max_evals, 0) < max(first, 1):
        cure = "lower pop_size, or name no algorithm: the default, jm.default_algorithm, takes any budget"
        raise ValueError(
            f"max_evals must be at least {max(first, 1)}, the cost of the first population, but got {max_evals}. "
            f"Raise max_evals, {'or give fewer start points' if start.x.shape[-2] >= first > 0 else cure}."
        )
    rules = [] if stop is None else list(stop) if isinstance(stop, list | tuple) else [stop]
    if not all(isinstance(rule, Rule | WallTime) for rule in rules):
        raise TypeError(f"stop must be a rule such as jm.stop.Stagnation(), or a list of rules, but got {stop!r}.")
    for rule in filter(lambda rule: jax.tree_util.all_leaves([rule]), rules):
        raise TypeError(f"stop must be a pytree: put @jm.frozen above class {type(rule).__name__}.")
    seconds = min((float(rule.seconds) for rule in rules if isinstance(rule, WallTime)), default=np.inf)
    compiled = tuple(rule for rule in rules if isinstance(rule, Rule))
    sizes = checks.count("history", history, 0, 46_340), checks.count("archive", archive, 0)
    checks.choice("history_scale", history_scale, ("linear", "log"))
    plan = Plan(algorithm, np.int32(max_evals), compiled, *sizes, size, history_scale, bool(history_designs))
    return Setup(plan, start, time.monotonic() + seconds, outside, records)
