"""Work that has one form for a CPU, and a parallel one for accelerators.

A CPU pays for work, so its forms save work by long loops. A GPU pays for each kernel that must follow another, and most
for each loop condition or branch, which the host has to wait for.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax

T = TypeVar("T")

forms_for = jax.make_user_context(None)
"""Within `forms_for("cpu")` or `forms_for("gpu")`, only that platform's forms are traced, wherever they then run.

JAX keeps such traces apart from all others.
"""


def tracing_for(device: Any) -> Any:
    """Return a context that traces only the forms of this device, unless others have been asked for."""
    return forms_for(forms_for.value or device.platform)


def by_platform(*args: Any, cpu: Callable[..., T], parallel: Callable[..., T]) -> T:
    """Return `cpu(*args)` on a CPU, and `parallel(*args)` elsewhere. A compiled program holds only its own."""
    if forms_for.value is None:
        return lax.platform_dependent(*args, cpu=cpu, default=parallel)
    return cpu(*args) if forms_for.value == "cpu" else parallel(*args)
