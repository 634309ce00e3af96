"""Sharing seeds out among devices, and groups that fit in memory."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmoea.base.programs import program

_CPU_LANES = 32
_CPU_NUMBERS = 2**21
_ACCELERATOR_NUMBERS = 2**26


def use_all_cores() -> int:
    """Make each CPU core a JAX device, so that `sweep` spreads its seeds over them. Return their number.

    Call it before any other JAX work. Importing jaxmoea never changes a JAX setting; this does.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        jax.config.update("jax_num_cpu_devices", cores)
    except RuntimeError:
        if len(jax.local_devices(backend="cpu")) != cores:
            raise RuntimeError(
                "use_all_cores() came after JAX had started. Call it right after the imports, "
                f"or set the environment variable JAX_NUM_CPU_DEVICES={cores}."
            ) from None
    return cores


class Layout(NamedTuple):
    """Seeds run in `n_groups` groups, one after another. In each, every device takes `lanes` of them at once."""

    devices: tuple[Any, ...]
    lanes: int
    n_groups: int

    def seeds(self, n_seeds: int) -> np.ndarray:
        """Return the seed of each lane, `(n_groups, lanes of all devices)`. Spare lanes repeat the last seed."""
        lanes = np.arange(self.n_groups * len(self.devices) * self.lanes)
        return np.minimum(lanes, n_seeds - 1).reshape(self.n_groups, -1)

    def mesh(self) -> Mesh:
        """Return the devices as a mesh with the one axis "seeds"."""
        return Mesh(np.array(self.devices), ("seeds",))

    def place(self, tree: Any) -> Any:
        """Put one group's arrays on the devices, as the compiled programs return them."""
        single = len(self.devices) == 1
        return jax.device_put(tree, self.devices[0] if single else NamedSharding(self.mesh(), PartitionSpec("seeds")))


def make_layout(n_seeds: int, numbers_per_seed: int, devices: Sequence[Any] | None) -> Layout:
    """Return a layout that depends only on shapes and the devices, so that the same call gives the same bits.

    A CPU takes few lanes, which then stay in its cache. An accelerator takes as many as a fixed share of memory holds.
    """
    if devices is None:
        devices = jax.local_devices()
    elif not isinstance(devices, Sequence) or not devices or any(d not in jax.local_devices() for d in devices):
        raise ValueError(f"devices must be a list of some of jax.local_devices(), but got {devices!r}.")
    used = tuple(devices[:n_seeds])
    on_cpu = used[0].platform == "cpu"
    most = min(_CPU_LANES, _CPU_NUMBERS // numbers_per_seed) if on_cpu else _ACCELERATOR_NUMBERS // numbers_per_seed
    per_device = -(-n_seeds // len(used))
    n_groups = -(-per_device // max(most, 1))
    return Layout(used, -(-per_device // n_groups), n_groups)


def over_seeds(fn: Callable[..., Any], layout: Layout | None, per_seed: tuple[bool, ...]) -> Callable[..., Any]:
    """Return `fn` mapped over the lanes of one group. `per_seed` says which arguments have a seed axis."""
    if layout is None:
        return fn
    mapped = jax.vmap(fn, in_axes=tuple(0 if own else None for own in per_seed))
    if len(layout.devices) == 1:
        return mapped
    specs = tuple(PartitionSpec("seeds") if own else PartitionSpec() for own in per_seed)
    return jax.shard_map(mapped, mesh=layout.mesh(), in_specs=specs, out_specs=PartitionSpec("seeds"), check_vma=False)


@functools.lru_cache(maxsize=256)
def compiled(fn: Callable[..., Any], devices: tuple[Any, ...] | None, per_seed: tuple[bool, ...]) -> Callable[..., Any]:
    """Return `over_seeds(fn, ...)` as a program, the same object each time."""
    return program(over_seeds(fn, None if devices is None else Layout(devices, 0, 0), per_seed))
