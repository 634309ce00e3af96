"""Large programs. They compile in threads of their own, side by side, and are kept for later processes.

Ctrl-C then need not wait for the compiler. They cannot be called in a trace.
"""

import contextlib
import functools
import os
import pickle
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax

from jaxmoea.base.checks import standard_promotion
from jaxmoea.base.interrupts import compiling
from jaxmoea.compilation import executables, kept, naming
from jaxmoea.compilation.placement import forms_for, named_devices
from jaxmoea.compilation.programs import cached, program, quick_options, size_of, types_of
from jaxmoea.compilation.threads import finished, in_thread

_SETTINGS = ("jax_default_matmul_precision", "jax_threefry_partitionable", "jax_enable_x64")


def is_debugged() -> bool:
    """Return whether the user has asked for help in debugging that only `jit` gives."""
    return jax.config.jax_disable_jit or jax.config.jax_debug_nans or jax.config.jax_debug_infs  # type: ignore[attr-defined]


def _sharding(leaf: Any) -> Any:
    return getattr(leaf, "sharding", None) if getattr(leaf, "committed", True) else None


def _shape(value: Any, sharding: Any = None) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(value.shape, value.dtype, sharding=sharding)


def _can_be_copied(structure: Any) -> bool:
    """A copy is no equal if it holds an object that only equals itself, such as an array among a `Choice`'s options."""
    with contextlib.suppress(Exception):  # An object can fail to be pickled in any way.
        return bool(pickle.loads(pickle.dumps(structure)) == structure)
    return False


class BackgroundProgram:
    """A function for arguments of given shapes. Its shapes are known at once, and it is compiled later.

    Attributes:
        shapes: The shapes of its result.
        size: Its share of the cache in memory.
    """

    shapes: Any
    size: int

    def __init__(self, fn: Callable[..., Any], leaves: list[Any], structure: Any, level: int | None, key: Any) -> None:
        self._key, self._options = key, None if level is None else quick_options(level)
        self._fn, self._structure = fn, structure
        self._leaves = [_shape(jax.typeof(leaf), _sharding(leaf)) for leaf in leaves]
        self._name, self._is_loading = naming.by_arguments(key), False
        self._compiled: Future[Any] | None = None
        self._traced: Any = None
        self._executable: Any = None
        if (notes := kept.read(self._name and f"{self._name}-shapes")) is None:
            self._trace()
            if self._name and _can_be_copied(jax.tree.structure(self.shapes)):
                kept.write(f"{self._name}-shapes", (self.shapes, self.size))
        else:
            self.shapes, self.size = notes
        self._results = jax.tree.structure(self.shapes)

    @standard_promotion()
    def _trace(self) -> None:
        fn, structure = self._fn, self._structure

        def flat(leaves: list[Any]) -> Any:
            results = fn(*jax.tree.unflatten(structure, leaves))
            self.shapes = jax.tree.map(lambda leaf: _shape(jax.typeof(leaf)), results)
            return jax.tree.leaves(results)

        # A program from JAX's own cache lacks its kernels when it is written again. A new name is never in there.
        is_in_both = self._name and jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        flat.__name__ = f"{fn.__name__}_{os.urandom(8).hex()}" if is_in_both else fn.__name__
        self._traced = jax.jit(flat).trace(self._leaves)
        self.size = size_of(self._traced.jaxpr)
        if naming.by_arguments(self._key) != self._name:  # A setting has changed, or a user's code has been called.
            self._name = None

    def _work(self, may_load: bool) -> Callable[[], Any]:
        """Return what is left to a thread. The program is lowered here, since JAX's settings belong to this one."""
        stored = kept.read(self._name) if may_load else None
        if stored is None:
            if self._traced is None:
                self._trace()
            lowered = self._traced.lower()
            if (name := self._name) is None:
                name = naming.by_text(lowered, (self._options, self._key[-1]))
                stored = kept.read(name) if may_load else None
        self._is_loading = stored is not None

        def compile_and_keep() -> Any:
            compiled = lowered.compile(self._options)
            if name and (program := executables.packed(compiled)):
                kept.write(name, program)
            return compiled

        return compile_and_keep if stored is None else executables.loader(stored)

    @compiling()
    def start(self, may_load: bool = True) -> "BackgroundProgram":
        """Begin to compile or to load, unless that has been done."""
        if self._compiled is None:
            self._compiled = in_thread(self._work(may_load))
        return self

    @compiling()
    def _finished(self) -> Any:
        future = self.start()._compiled
        assert future is not None
        if finished(future).exception() is not None:
            self._compiled = None  # So that a later call tries again.
            if self._is_loading:  # What was kept does not fit this process.
                return self.start(may_load=False)._finished()
        return future.result()

    def of_leaves(self, leaves: list[Any]) -> Any:
        """Return the result for flattened arguments. It waits for the compiler."""
        self._executable = self._executable or self._finished()
        return jax.tree.unflatten(self._results, self._executable(leaves))

    def bound(self, *first: Any) -> Callable[..., Any]:
        """Return the function with its first arguments given. It waits for the compiler."""
        self._executable, fixed = self._finished(), jax.device_put(jax.tree.leaves(first))
        return lambda *rest: self.of_leaves(fixed + jax.tree.leaves(rest))


def _program(fn: Callable[..., Any], leaves: list[Any], structure: Any, level: int | None) -> BackgroundProgram:
    settings: tuple[Any, ...] = forms_for.value, jax.config.read("jax_disable_most_optimizations")
    settings += tuple(getattr(jax.config, name) for name in _SETTINGS)
    places = tuple(map(_sharding, leaves)), tuple(named_devices() or ()), jax.sharding.get_abstract_mesh()
    key = fn, level, structure, types_of(leaves), settings, places

    def make() -> tuple[BackgroundProgram, int]:
        made = BackgroundProgram(fn, leaves, structure, level, key)
        return made, made.size

    return cached(key, make)


def in_background(fn: Callable[..., Any], *args: Any, level: int | None = None) -> BackgroundProgram:
    """Return `fn` for arguments like these, to be compiled with the `quick_options` of a `level`, or else in full."""
    return _program(fn, *jax.tree.flatten(args), level)


_under_jit = functools.lru_cache(maxsize=64)(program)


class Large:
    """A function, with its `first` arguments given, that has such a program for each kind of the others."""

    def __init__(self, fn: Callable[..., Any], level: int | None = None, *first: Any) -> None:
        self._fn, self._level, self._first = fn, level, first

    def start(self, *args: Any) -> BackgroundProgram:
        """Begin to compile it for arguments like these."""
        return in_background(self._fn, *self._first, *args, level=self._level).start()

    def __call__(self, *args: Any) -> Any:
        if is_debugged():
            return _under_jit(self._fn)(*self._first, *args)
        leaves, structure = jax.tree.flatten((*self._first, *args))
        return _program(self._fn, leaves, structure, self._level).of_leaves(leaves)
