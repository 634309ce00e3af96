"""Refusing a run that cannot fit, before memory is spent on it."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any

from jaxmoea.base.checks import float_dtype
from jaxmoea.base.jaxprs import equations
from jaxmoea.core.task import Task
from jaxmoea.run.plan import Plan

_WORK_COPIES = 6
_VIEWS = ("broadcast_in_dim", "iota", "reshape", "squeeze", "jit", "custom_jvp_call", "custom_vmap_call")
_WITH_SCRATCH = ("dot_general", "cholesky", "lu", "triangular_solve", "top_k", "sort")


def capacity(device: Any) -> float:
    """Return the bytes that JAX may use on a card; for a CPU, those of this machine or its container."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return limit
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def numbers_per_run(task: Task, plan: Plan) -> int:
    """Return roughly how many numbers one run holds, from its sizes alone."""
    row = task.space.n_var + sum(task.widths.values()) - task.space.width + 2
    return (plan.algorithm.pop_size * (2 + plan.history) + 2 * plan.archive) * row


def check_fits(task: Task, plan: Plan, device: Any, n_seeds: int, lanes: int, largest_array: int = 0) -> None:
    """Refuse sizes whose estimate exceeds the memory. `largest_array` is in bytes, for one lane."""
    each = numbers_per_run(task, plan) * float_dtype().itemsize
    needed, available = 2 * n_seeds * each + lanes * (_WORK_COPIES * each + 2 * largest_array), capacity(device)
    if needed > available:
        raise MemoryError(
            f"This run needs about {needed / 2**30:,.1f} GiB, but there are {available / 2**30:,.1f} GiB. Lower "
            f"pop_size ({plan.algorithm.pop_size:,}), n_seeds ({n_seeds:,}), history ({plan.history:,}) or archive "
            f"({plan.archive:,}). For large populations, jm.NSGA2 needs the least."
        )


def _bytes(*variables: Any) -> list[int]:
    return [var.aval.size * var.aval.dtype.itemsize for var in variables if hasattr(var.aval, "dtype")]


def largest_array(jaxpr: Any) -> int:
    """Return the bytes of the largest array that a program has to store: one that a loop or a library call holds."""
    holders = (e for e in equations(jaxpr) if e.primitive.name in ("while", "scan", "scatter", *_WITH_SCRATCH))
    return max((size for e in holders for size in _bytes(*e.invars, *e.outvars)), default=0)


def most_work(jaxpr: Any) -> int:
    """Return the bytes that a program would take if it stored every array that it computes, and never freed one.

    A loop's body counts once. Library calls get room for two more copies of their operands.
    """
    computing = [equation for equation in equations(jaxpr) if equation.primitive.name not in _VIEWS]
    scratch = sum(sum(_bytes(*e.invars)) for e in computing if e.primitive.name in _WITH_SCRATCH)
    return sum(sum(_bytes(*e.outvars)) for e in computing) + 2 * scratch
