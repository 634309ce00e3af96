"""Refusing a run that cannot fit, before memory is spent on it."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any

import jax

from jaxmoea.base.checks import float_dtype
from jaxmoea.base.programs import equations
from jaxmoea.core.task import Task
from jaxmoea.run.plan import Plan

_WORK_COPIES = 6


def _available() -> float:
    """Return the bytes of the default device, or of this machine or its container, whichever is less."""
    limits = [(jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", math.inf)]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def numbers_per_run(task: Task, plan: Plan) -> int:
    """Return roughly how many numbers one run holds, from its sizes alone."""
    row = task.space.n_var + task.space.n_obj + task.n_constraints + task.n_equalities + 2
    return (plan.algorithm.pop_size * (2 + plan.history) + 2 * plan.archive) * row


def check_fits(task: Task, plan: Plan, n_seeds: int, lanes: int, largest_array: int = 0) -> None:
    """Refuse sizes whose estimate exceeds the memory. `largest_array` is in bytes, for one lane."""
    each = numbers_per_run(task, plan) * float_dtype().itemsize
    needed, available = 2 * n_seeds * each + lanes * (_WORK_COPIES * each + 2 * largest_array), _available()
    if needed > available:
        raise MemoryError(
            f"This run needs about {needed / 2**30:,.1f} GiB, but there are {available / 2**30:,.1f} GiB. Lower "
            f"pop_size ({plan.algorithm.pop_size:,}), n_seeds ({n_seeds:,}), history ({plan.history:,}) or archive "
            f"({plan.archive:,}). For large populations, jm.NSGA2 needs the least."
        )


def largest_array(jaxpr: Any) -> int:
    """Return the bytes of the largest array that a program has to store: one that a loop or a library call holds."""
    largest = 0
    for equation in equations(jaxpr):
        if equation.primitive.name in ("while", "scan", "dot_general", "cholesky", "top_k", "sort", "scatter"):
            sizes = (var.aval.size * var.aval.dtype.itemsize for var in (*equation.invars, *equation.outvars))
            largest = max(largest, *sizes)
    return largest
