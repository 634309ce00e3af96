"""Programs for a CPU that compile side by side, while the host traces the next."""

import os
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any

import jax

from jaxmoea.base.interrupts import compiling
from jaxmoea.compilation import kept
from jaxmoea.compilation.programs import cached, quick_options, signature, size_of
from jaxmoea.compilation.threads import finished, in_thread

_SETTINGS = ("jax_default_matmul_precision", "jax_threefry_partitionable", "jax_disable_most_optimizations")


def _shape(value: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(value.shape, value.dtype)


class BackgroundProgram:
    """A function for arguments of given shapes. It is traced at once, and compiled in a thread of its own.

    Attributes:
        shapes: The shapes of its result.
    """

    def __init__(self, fn: Callable[..., Any], args: tuple[Any, ...], level: int | None, key: Hashable) -> None:
        self._path, self._options = kept.path_of(key), None if level is None else quick_options(level)
        self._compiled: Future[Any] | None = None
        self._load_fn: Callable[[], Any] | None = None
        self._fn, self._args = fn, jax.tree.map(lambda leaf: _shape(jax.typeof(leaf)), args)
        if stored := kept.read(self._path):
            self.shapes, self.size, self._load_fn = stored
        else:
            self._trace()

    def _trace(self) -> None:
        fn, (leaves, structure) = self._fn, jax.tree.flatten(self._args)

        def flat(leaves: list[Any]) -> Any:
            return fn(*jax.tree.unflatten(structure, leaves))

        # A program from JAX's own cache lacks its kernels when it is written again. A new name is never in there.
        flat.__name__ = fn.__name__ if self._path is None else f"{fn.__name__}_{os.urandom(8).hex()}"
        self._traced = jax.jit(flat).trace(leaves)
        self.shapes, self.size = jax.tree.map(_shape, self._traced.out_info), size_of(self._traced.jaxpr)

    def _compile(self, lowered: Any) -> Any:
        compiled = lowered.compile(self._options)
        kept.write(self._path, self.shapes, self.size, compiled)
        return compiled

    @compiling()
    def start(self) -> "BackgroundProgram":
        """Begin to compile, unless that has been done. It is lowered here, since JAX's settings belong to a thread."""
        if self._compiled is None:
            work = (self._load_fn,) if self._load_fn else (self._compile, self._traced.lower())
            self._compiled = in_thread(*work)
        return self

    @compiling()
    def bound(self, *first: Any) -> Callable[..., Any]:
        """Return the function with its first arguments given. It waits for the compiler."""
        future, fixed = self.start()._compiled, jax.device_put(jax.tree.leaves(first))
        assert future is not None
        if finished(future).exception() is not None:
            self._compiled = None  # So that a later call tries again.
            if self._load_fn is not None:  # What was kept does not fit this process.
                self._trace()
                self._load_fn = None
                return self.bound(*first)
        compiled = future.result()
        return lambda *rest: compiled(fixed + jax.tree.leaves(rest))


def in_background(fn: Callable[..., Any], *args: Any, level: int | None = None) -> BackgroundProgram:
    """Return `fn` for arguments like these, to be compiled with the `quick_options` of a `level`, or else in full."""
    key = fn, level, *signature(args), tuple(getattr(jax.config, name, None) for name in _SETTINGS)

    def make() -> tuple[BackgroundProgram, int]:
        made = BackgroundProgram(fn, args, level, key)
        return made, made.size

    return cached(key, make)
