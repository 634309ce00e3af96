"""Compiled programs, in a cache of bounded size.

`jax.jit` keeps thousands of programs. Each kernel of each takes memory maps, of which Linux allows a process 65,530, so
about a hundred runs would end in a crash. Here each program has a `jit` of its own, which goes when it is dropped.
"""

import collections
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from jaxmoea.base.checks import standard_promotion
from jaxmoea.base.interrupts import compiling
from jaxmoea.base.jaxprs import equations
from jaxmoea.compilation.threads import check_not_forked

T = TypeVar("T")

CHUNK = 1024
_MOST_EQUATIONS = 50_000  # A run of NSGA-II has about 2,500, and one of the default 10,000. Four take a memory map.
_OVERHEAD = 100
_LEAST_PROGRAMS = 16  # However large they are, so that a run never drops its own.
_MOST_PROGRAMS = 50  # However small, each takes over a MiB.
_programs: collections.OrderedDict[Hashable, tuple[Any, int]] = collections.OrderedDict()
_lock = threading.Lock()


def quick_options(level: int = 1) -> dict[str, Any]:
    """Return compiler options that about halve the time to compile. Level 0 halves it again, and gives slow code."""
    if jax.config.read("jax_disable_most_optimizations"):
        level = 0
    options: dict[str, Any] = {"xla_backend_optimization_level": level, "xla_cpu_parallel_codegen_split_count": 1}
    if jax.__version_info__ < (0, 11):  # Later versions lack the older code generator.
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def size_of(jaxpr: Any) -> int:
    """Return a program's share of the cache."""
    return _OVERHEAD + sum(1 for _ in equations(jaxpr))


def types_of(leaves: list[Any]) -> tuple[Hashable, ...]:
    """Return the shape and the type that each argument has in a program."""
    arrays = (leaf if isinstance(leaf, jax.Array) else jax.typeof(leaf) for leaf in leaves)  # typeof is slow.
    return tuple((array.shape, array.dtype) for array in arrays)


def signature(args: Any) -> tuple[Hashable, ...]:
    """Return all that a program depends on, of its arguments."""
    leaves, structure = jax.tree.flatten(args)
    return structure, types_of(leaves), jax.config.jax_enable_x64  # type: ignore[attr-defined]


def _is_full() -> bool:
    return len(_programs) > _MOST_PROGRAMS or sum(size for _, size in _programs.values()) > _MOST_EQUATIONS


def cached(key: Hashable, make_fn: Callable[[], tuple[Any, int]]) -> Any:
    """Return the program of this key. `make_fn` returns a new one and its size."""
    with _lock:
        if found := _programs.get(key):
            _programs.move_to_end(key)
            return found[0]
    check_not_forked()
    with compiling():
        found = make_fn()
    with _lock:
        _programs[key] = found
        while len(_programs) > _LEAST_PROGRAMS and _is_full():
            if hasattr(oldest := _programs.popitem(last=False)[1][0], "clear_cache"):  # JAX holds on to a `jit`'s.
                oldest.clear_cache()
    return found[0]


def program(fn: Callable[..., T], static: tuple[int, ...] = (), **options: Any) -> Callable[..., T]:
    """Return `fn` as under `jax.jit` with these options. The arguments at the places `static` are static."""

    @standard_promotion()
    @functools.wraps(fn)
    def call(*args: Any) -> Any:
        def make() -> tuple[Any, int]:
            def own(*args: Any) -> Any:
                return fn(*args)

            own.__name__ = fn.__name__
            jitted = jax.jit(own, static_argnums=static, **options)
            return jitted, size_of(jitted.trace(*args).jaxpr)

        traced = [value for place, value in enumerate(args) if place not in static]
        return cached((call, tuple(args[place] for place in static), *signature(traced)), make)(*args)

    return call


def with_static(*places: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Return `program` as a decorator, for a function with static arguments."""
    return functools.partial(program, static=places)


def pieces(arrays: T, size: int, filler: float = np.nan) -> Iterator[T]:
    """Yield so many rows of some arrays at a time. The last are filled up: floats with `filler`, and others with 0."""

    def piece(first: int, array: np.ndarray) -> np.ndarray:
        own = np.full((size, *array.shape[1:]), array.dtype.kind == "f" and filler, array.dtype)
        own[: len(array) - first] = array[first : first + size]
        return own

    for first in range(0, len(jax.tree.leaves(arrays)[0]), size):
        yield jax.tree.map(functools.partial(piece, first), arrays)


def in_chunks(fn: Callable[[np.ndarray], Any], rows: np.ndarray, size: int = CHUNK) -> Any:
    """Return `fn(rows)` in NumPy, from calls of one shape."""
    parts = map(fn, pieces(rows if len(rows) else np.ones((1, rows.shape[1])), size, 1))
    return jax.tree.map(lambda *own: np.concatenate(own)[: len(rows)], *parts)
