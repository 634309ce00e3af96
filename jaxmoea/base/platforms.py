"""Work that has one form for a CPU, and another for accelerators."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax

T = TypeVar("T")

only_for_cpu = jax.make_user_context(False)
"""Within `only_for_cpu(True)`, the other form is not traced. JAX keeps such traces apart from all others."""


def by_platform(*args: Any, cpu: Callable[..., T], default: Callable[..., T]) -> T:
    """Return `cpu(*args)` on a CPU, and `default(*args)` elsewhere."""
    return cpu(*args) if only_for_cpu.value else lax.platform_dependent(*args, cpu=cpu, default=default)
