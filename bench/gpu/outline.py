"""What XLA's compiler makes of a program for an H100. It needs JAX's CUDA plugin and a CUDA toolkit, but no card."""

import functools
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

_H100 = """
gpu_device_info {
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98 cuda_compute_capability { major: 9 }
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  l2_cache_size: 52428800 device_memory_size: 84929347584 memory_bandwidth: 3352320000000
  driver_version: "13.0.0" runtime_version: "13.0.0"
}
platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version { major: 13 } dnn_version_info { major: 9 minor: 7 }
"""
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier"}


class Outline(NamedTuple):
    """A program, or a loop's body. Each inner loop counts once, and each branch with its longest side."""

    kernels: int
    branches: int
    loops: list["Outline"]

    @property
    def main_loop(self) -> "Outline":
        """The loop with the most kernels."""
        return max(self.loops, key=lambda loop: loop.kernels)


@functools.cache
def _h100() -> Any:
    from jax.experimental import topologies

    return topologies.get_topology_desc(platform="cuda", target_config=_H100, topology="1x1x1").devices[0]


def compile_for_h100(fn: Callable[..., Any], *args: Any) -> Any:
    """Return the compiled program, which cannot be run."""
    on_card = jax.sharding.SingleDeviceSharding(_h100())
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=on_card), args)
    options = {"xla_gpu_autotune_level": 0, "xla_gpu_cuda_data_dir": os.environ.get("CUDA_HOME", "/usr/local/cuda")}
    return jax.jit(fn).lower(*shapes).compile(compiler_options=options)


def outline(compiled: Any) -> Outline:
    """Return the kernels, branches and loops of a compiled program."""
    bodies: dict[str, list[tuple[str, str]]] = {}
    for line in compiled.as_text().splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            body = bodies.setdefault("ENTRY" if head[1] else head[2], [])
        elif (op := re.match(r"\s+(?:ROOT )?%\S+ = .*? ([a-z][\w-]*)\(", line)) and op[1] not in _NO_KERNEL:
            body.append((op[1], line))

    def of_operation(op: str, line: str) -> Outline:
        if op == "while":
            loop = of_body(*re.findall(r"body=%([\w.-]+)", line))
            return loop._replace(loops=[loop])
        if op == "conditional":
            (sides,) = re.findall(r"branch_computations=\{[^}]*|true_computation=\S+ false_computation=\S+", line)
            longest = max(map(of_body, re.findall(r"%([\w.-]+)", sides)))
            return longest._replace(branches=longest.branches + 1)
        return of_body(*re.findall(r"to_apply=%([\w.-]+)", line)) if op == "call" else Outline(1, 0, [])

    def of_body(name: str) -> Outline:
        parts = [of_operation(*operation) for operation in bodies[name]]
        loops = [loop for part in parts for loop in part.loops]
        return Outline(sum(part.kernels for part in parts), sum(part.branches for part in parts), loops)

    return of_body("ENTRY")
