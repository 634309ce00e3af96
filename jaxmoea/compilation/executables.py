"""A compiled program as plain data, and back."""

import contextlib
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize


class Packed(NamedTuple):
    """JAX's bytes, the structures of the arguments and the result, and the devices that it runs on."""

    code: bytes
    inputs: Any
    outputs: Any
    platform: str
    ids: list[int]


def packed(compiled: Any) -> Packed | None:
    """Return a program as data, unless JAX cannot do that, or it calls back to an address in this process."""
    with contextlib.suppress(Exception):
        (code, inputs, outputs), devices = serialize(compiled), compiled.runtime_executable().local_devices()
        if not re.search(rb"python_\w+_callback", code):
            return Packed(code, inputs, outputs, devices[0].platform, [device.id for device in devices])
    return None


def loader(program: Packed) -> Callable[[], Any]:
    """Return a function that loads a program in any thread."""
    by_id = {device.id: device for device in jax.local_devices(backend=program.platform)}
    devices = [by_id[number] for number in program.ids]
    if b"lapack_" in program.code:  # JAX sets up those kernels only while it lowers such a call. Else it crashes.
        with jax.set_mesh(None), jax.default_device(devices[0]):
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), np.float32))
    return lambda: deserialize_and_load(program.code, program.inputs, program.outputs, devices[0].client, devices)
