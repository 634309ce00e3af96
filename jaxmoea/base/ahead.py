"""Programs that compile in the background, while the host traces the next."""

import itertools
import os
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Literal

import jax

from jaxmoea.base import kept
from jaxmoea.base.compiling import is_exact, quick_options
from jaxmoea.base.programs import cached, signature, size_of

_SETTINGS = ("jax_default_matmul_precision", "jax_threefry_partitionable", "jax_disable_most_optimizations")
_ROUGH_SECONDS = 2.0  # About what a second compilation costs. A process that ends has to wait for it.
_TIMED_EVERY = 16

Use = Literal["once", "often"] | None
"""How much a run uses a program that may be compiled roughly; None if it may not."""


def _in_background(fn: Callable[[], Any]) -> Future[Any]:
    pool = ThreadPoolExecutor(1, "jaxmoea-compile")
    future = pool.submit(fn)
    pool.shutdown(wait=False)
    return future


class _Improving:
    """A roughly compiled program. Once it has been used enough, a better one is compiled and takes its place."""

    def __init__(self, rough: Any, compile_fn: Callable[[], Any]) -> None:
        self._compiled, self._compile_fn, self._seconds = rough, compile_fn, 0.0
        self._improved: Future[None] | None = None
        self._calls = itertools.count(1)

    def _improve(self) -> None:
        self._compiled = self._compile_fn()

    def __call__(self, leaves: list[Any]) -> Any:
        if self._improved is not None or next(self._calls) % _TIMED_EVERY:
            return self._compiled(leaves)
        jax.block_until_ready(leaves)  # Waiting in each call would add a third to a step.
        began = time.perf_counter()
        result = jax.block_until_ready(self._compiled(leaves))
        self._seconds += _TIMED_EVERY * (time.perf_counter() - began)
        if self._seconds > _ROUGH_SECONDS:
            self._improved = _in_background(self._improve)
        return result


class Ahead:
    """A function for arguments of given shapes, on the default device, which is a CPU.

    Attributes:
        shapes: The shapes of its result.
    """

    def __init__(self, fn: Callable[..., Any], args: tuple[Any, ...], use: Use, key: Hashable) -> None:
        self._path, self._use = kept.path_of(key), use
        self._compiled: Future[Any] | None = None
        self._load_fn: Callable[[], Any] | None = None
        if stored := kept.read(self._path):
            self.shapes, self.size, self._load_fn = stored
            return
        leaves, structure = jax.tree.flatten(args)

        def flat(leaves: list[Any]) -> Any:
            return fn(*jax.tree.unflatten(structure, leaves))

        # A program from JAX's own cache lacks its kernels when it is written again. A new name is never in there.
        flat.__name__ = fn.__name__ if self._path is None else f"{fn.__name__}_{os.urandom(8).hex()}"
        self._traced = jax.jit(flat).trace([_shape(jax.typeof(leaf)) for leaf in leaves])
        self.shapes, self.size = jax.tree.map(_shape, self._traced.out_info), size_of(self._traced.jaxpr)

    def start(self) -> "Ahead":
        """Begin to compile, unless that has been done."""
        if self._compiled is None:
            self._compiled = _in_background(self._load_fn or self._lowered())
        return self

    def _lowered(self) -> Callable[[], Any]:
        use = self._use if self._use and is_exact(self._traced.jaxpr) else None
        lowered = self._traced.lower()  # In this thread, since JAX's settings belong to it.
        if use == "often" and self._path is None and not jax.config.read("jax_disable_most_optimizations"):
            return lambda: _Improving(lowered.compile(quick_options(0)), lowered.compile)
        options = quick_options(0) if use == "once" else None

        def compile_and_keep() -> Any:
            compiled = lowered.compile(options)
            kept.write(self._path, self.shapes, self.size, compiled)
            return compiled

        return compile_and_keep

    def bound(self, *first: Any) -> Callable[..., Any]:
        """Return the function with its first arguments given. It waits for the compiler."""
        future, fixed = self.start()._compiled, jax.device_put(jax.tree.leaves(first))
        assert future is not None
        if future.exception() is not None:
            self._compiled = None  # So that a later call tries again.
        compiled = future.result()
        return lambda *rest: compiled(fixed + jax.tree.leaves(rest))

    def clear_cache(self) -> None:
        """Do nothing: the program is freed with this object."""


def _shape(value: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(value.shape, value.dtype)


def ahead(fn: Callable[..., Any], *args: Any, use: Use = None) -> Ahead:
    """Return `fn` for arguments like these. With a `use`, it starts as rough code if that changes no result."""
    key = fn, use, *signature(args), tuple(getattr(jax.config, name, None) for name in _SETTINGS)

    def make() -> tuple[Ahead, int]:
        made = Ahead(fn, args, use, key)
        return made, made.size

    return cached(key, make)
