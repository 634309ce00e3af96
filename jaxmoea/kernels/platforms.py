"""Work that has one form for a CPU, and a parallel one for accelerators.

A CPU pays for work, so its forms save work by long loops. A GPU pays for each kernel that must follow another, and most
for each loop condition or branch, which the host has to wait for.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from jax import lax

from jaxmoea.compilation.placement import forms_for

T = TypeVar("T")


def by_platform(*args: Any, cpu: Callable[..., T], parallel: Callable[..., T]) -> T:
    """Return `cpu(*args)` on a CPU, and `parallel(*args)` elsewhere. A compiled program holds only its own."""
    if forms_for.value is None:
        return lax.platform_dependent(*args, cpu=cpu, default=parallel)
    return cpu(*args) if forms_for.value == "cpu" else parallel(*args)
