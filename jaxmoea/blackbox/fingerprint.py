"""A hash of a function's code, by which a checkpoint notices that its simulator has been edited."""

import ast
import collections
import contextlib
import dis
import functools
import hashlib
import inspect
import sysconfig
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_LIBRARIES = ("<frozen", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))


def _assignments(module: Any) -> dict[str, str]:
    """Return the source by which a module sets each of its names, if it has any source."""
    found: dict[str, str] = {}
    with contextlib.suppress(OSError, TypeError, SyntaxError):
        for node in ast.parse(inspect.getsource(module)).body:
            if isinstance(node, ast.Assign | ast.AnnAssign):
                names = (own for own in ast.walk(node) if isinstance(own, ast.Name) and isinstance(own.ctx, ast.Store))
                found |= {name.id: ast.dump(node) for name in names}
    return found


def _codes(code: types.CodeType) -> list[types.CodeType]:
    return [code, *(own for inner in code.co_consts if isinstance(inner, types.CodeType) for own in _codes(inner))]


def _names(codes: list[types.CodeType], *operations: str) -> list[str]:
    return [own.argval for code in codes for own in dis.get_instructions(code) if own.opname in operations]


def _closed_over(fn: types.FunctionType) -> Iterator[Any]:
    for cell in fn.__closure__ or ():
        with contextlib.suppress(ValueError):  # It has not been assigned yet.
            yield cell.cell_contents


class _Walk:
    """Goes through a function, the user's own code that it names, and the floats that they hold.

    Whole numbers, texts and containers that they hold count only as source, since they also count calls or name a job.
    """

    def __init__(self, fn: Callable[..., Any]) -> None:
        self.parts, self._home, self._assignments = list[Any](), "", functools.cache(_assignments)
        seen, waiting = dict[int, Any](), collections.deque([fn])
        while waiting:
            value: Any = waiting.popleft()
            if isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
                self.parts.append(hashlib.sha256(np.asarray(value).tobytes()).digest())
            elif id(value) not in seen:
                seen[id(value)] = value
                waiting += self._held_by(value)

    def _is_users(self, value: Any) -> bool:
        """The package of the first is, and so is all that is not installed."""
        module = inspect.getmodule(value)
        path = value.__code__.co_filename if inspect.isfunction(value) else getattr(module, "__file__", None)
        package = getattr(module, "__name__", "__main__").partition(".")[0]
        self._home = self._home or package
        return package in (self._home, "__main__") or not (path or _LIBRARIES[0]).startswith(_LIBRARIES)

    def _held_by(self, value: Any) -> list[Any]:
        wrapped = [inspect.getattr_static(value, "__wrapped__", None)] if callable(value) else []
        if isinstance(value, functools.partial):
            return [value.func, *value.args, *value.keywords.values()]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if inspect.isfunction(value):
            return self._of_function(value) if self._is_users(value) else wrapped
        if inspect.isclass(value):
            members = (getattr(own, "__func__", getattr(own, "fget", own)) for own in vars(value).values())
            return [*value.__bases__, *members] if self._is_users(value) else []
        if any(own is not None for own in wrapped) or not self._is_users(type(value)):  # As `jax.jit` returns.
            return wrapped
        return [type(value), *getattr(value, "__dict__", {}).values()]

    def _of_function(self, fn: types.FunctionType) -> list[Any]:
        codes, source = _codes(fn.__code__), self._assignments(inspect.getmodule(fn))
        for code in codes:
            constants = (sorted(map(repr, own)) if isinstance(own, frozenset) else own for own in code.co_consts)
            self.parts += code.co_code, code.co_names, [own for own in constants if not inspect.iscode(own)]
        names, defaults = _names(codes, "LOAD_GLOBAL"), [*(fn.__defaults__ or ()), *(fn.__kwdefaults__ or {}).values()]
        self.parts += [source.get(name) for name in names], [own for own in defaults if isinstance(own, int | str)]
        named = ((name, fn.__globals__.get(name)) for name in names)
        held = [*_closed_over(fn), *(own for name, own in named if not (name in source and isinstance(own, float)))]
        for module in [own for own in held if inspect.ismodule(own) and self._is_users(own)]:
            attributes = _names(codes, "LOAD_ATTR", "LOAD_METHOD")
            self.parts += map(self._assignments(module).get, attributes)
            held += map(vars(module).get, attributes)
        return defaults + held


def code_digest(fn: Callable[..., Any]) -> str:
    """Return a hash that changes when a function is edited."""
    return hashlib.sha256(repr(_Walk(fn).parts).encode()).hexdigest()[:16]
