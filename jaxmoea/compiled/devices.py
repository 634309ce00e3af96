"""Sharing seeds out among devices, and groups that fit in memory."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from jaxmoea.base.pytree import is_traced
from jaxmoea.compilation.placement import named_devices
from jaxmoea.run.memory import capacity

_CPU_LANES = 32
_CPU_NUMBERS = 2**21
_CARD_SHARE = 0.5  # For the work of one group. The rest holds the states of all groups, and the user's arrays.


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


def chosen_devices(devices: Sequence[Any] | None, inputs: Any) -> list[Any]:
    """Return the user's `devices`; else those that `inputs` are committed to, those that JAX is set to, or all."""
    if devices is None:
        arrays = (leaf for leaf in jax.tree.leaves(inputs) if isinstance(leaf, jax.Array) and not is_traced(leaf))
        held = {device for array in arrays if array.committed for device in array.sharding.addressable_devices}
        return sorted(held, key=lambda device: device.id) or named_devices() or jax.local_devices()
    first = devices[0] if isinstance(devices, Sequence) and devices else None
    if not isinstance(first, jax.Device) or any(d not in jax.local_devices(backend=first.client) for d in devices):
        raise ValueError(
            f"devices must be a list of some of jax.local_devices(), or of jax.local_devices(backend='cpu'), but got "
            f"{devices!r}."
        )
    return list(devices)


def most_lanes(device: Any, numbers_per_seed: int, work_bytes_fn: Callable[[], int]) -> int:
    """Return how many seeds a device should take at once. It follows from sizes alone, so that a call is repeatable.

    A CPU takes few, which then stay in its cache. A card takes as many as a share of its memory is sure to hold.
    """
    if device.platform == "cpu":
        return max(min(_CPU_LANES, _CPU_NUMBERS // numbers_per_seed), 1)
    return max(int(_CARD_SHARE * capacity(device) // work_bytes_fn()), 1)


class SeedGroups(NamedTuple):
    """Seeds run in `n_groups` groups, one after another. In each, every device takes `lanes` of them at once."""

    mesh: Mesh | AbstractMesh
    lanes: int
    n_groups: int

    def seeds(self, n_seeds: int) -> np.ndarray:
        """Return the seed of each lane, `(n_groups, lanes of all devices)`. Spare lanes repeat the last seed."""
        lanes = np.arange(self.n_groups * self.mesh.size * self.lanes)
        return np.minimum(lanes, n_seeds - 1).reshape(self.n_groups, -1)

    def place(self, tree: Any) -> Any:
        """Put one group's arrays on the devices, as the compiled programs return them."""
        assert isinstance(self.mesh, Mesh)
        shared = NamedSharding(self.mesh, PartitionSpec(self.mesh.axis_names))
        return jax.device_put(tree, self.mesh.devices.item() if self.mesh.size == 1 else shared)


def group_seeds(n_seeds: int, most: int, devices: Sequence[Any]) -> SeedGroups:
    """Return the fewest groups in which no device has over `most` lanes. A mesh that a trace is under has its way."""
    context, mesh = jax.sharding.get_abstract_mesh(), Mesh(np.array(devices[:n_seeds]), ("seeds",))
    used = mesh if context.empty else Mesh(np.array(devices[:1]), ("seeds",)) if context.manual_axes else context
    per_device = -(-n_seeds // used.size)
    n_groups = -(-per_device // most)
    return SeedGroups(used, -(-per_device // n_groups), n_groups)


def over_seeds(fn: Callable[..., Any], mesh: Any, per_seed: tuple[bool, ...]) -> Callable[..., Any]:
    """Return `fn` mapped over the lanes of one group. `per_seed` says which arguments have a seed axis."""
    if mesh is None:
        return fn
    mapped = jax.vmap(fn, in_axes=tuple(0 if own else None for own in per_seed))
    if mesh.size == 1:
        return mapped
    seeds = PartitionSpec(mesh.axis_names)
    specs = tuple(seeds if own else PartitionSpec() for own in per_seed)
    own = mesh if isinstance(mesh, Mesh) else None  # Else it is that of the context.

    def on_device(*args: Any) -> Any:
        # Empty inputs are made anew, and so dropped: the compiler of jaxlib 0.11.2 crashes on them.
        return mapped(*jax.tree.map(lambda leaf: leaf if leaf.size else jnp.zeros(leaf.shape, leaf.dtype), args))

    shared = jax.shard_map(on_device, mesh=own, in_specs=specs, out_specs=seeds, check_vma=False)
    return jax.sharding.auto_axes(shared, out_sharding=PartitionSpec()) if mesh.explicit_axes else shared
