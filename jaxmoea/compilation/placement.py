"""Where work goes. JAX takes most of a GPU's memory with the first array that it puts there."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax

forms_for = jax.make_user_context(None)
"""Within `forms_for("cpu")` or `forms_for("gpu")`, only that platform's forms are traced, wherever they then run.

JAX keeps such traces apart from all others.
"""


def tracing_for(device: Any) -> Any:
    """Return a context that traces only the forms of this device, unless others have been asked for."""
    return forms_for(forms_for.value or device.platform)


def named_devices() -> list[Any] | None:
    """Return this process's devices that `jax.set_mesh` or `jax.default_device` names, if either does.

    Under `jit`, a mesh's devices are not known.
    """
    if not jax.sharding.get_abstract_mesh().empty:
        with contextlib.suppress(ValueError):
            return list(jax.sharding.get_mesh().local_devices)
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=default) if isinstance(default, str) else default and [default]


def host_device() -> Any:
    """Return the device for work on NumPy's data: a CPU, unless the user has named another, or switched it off."""
    platforms = jax.config.jax_platforms or "cpu"  # type: ignore[attr-defined]
    return (named_devices() or jax.local_devices(backend="cpu" if "cpu" in platforms else None))[0]


@contextlib.contextmanager
def only_on(device: Any) -> Iterator[None]:
    """Put new arrays and programs on this device, whatever mesh is set. It cannot be entered under `jit`."""
    with jax.set_mesh(None), jax.default_device(device):
        yield


def on_host() -> contextlib.AbstractContextManager[Any]:
    """Put new arrays and programs on the `host_device`. No user's simulator may be called inside."""
    return jax.default_device(host_device())
