"""A hash of a function's code, by which a checkpoint notices that its simulator has been edited."""

import ast
import contextlib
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


class _Walk:
    """Goes through a function, the user's own code that it names, and the floats that they hold.

    Whole numbers, texts and containers that they hold count only as source, since they also count calls or name a job.
    """

    def __init__(self) -> None:
        self._seen, self._home, self._assignments = set[int](), "", functools.cache(_assignments)

    def _is_users(self, value: Any) -> bool:
        """The package of the first is, and so is all that is not installed."""
        module = inspect.getmodule(value)
        path = value.__code__.co_filename if inspect.isfunction(value) else getattr(module, "__file__", None)
        package = getattr(module, "__name__", "__main__").partition(".")[0]
        self._home = self._home or package
        return package in (self._home, "__main__") or not (path or _LIBRARIES[0]).startswith(_LIBRARIES)

    def _of_function(self, fn: types.FunctionType) -> Iterator[Any]:
        codes, source = _codes(fn.__code__), self._assignments(inspect.getmodule(fn))
        for code in codes:
            constants = (sorted(map(repr, own)) if isinstance(own, frozenset) else own for own in code.co_consts)
            yield code.co_code, code.co_names, [own for own in constants if not isinstance(own, types.CodeType)]
        names = [name for code in codes for name in code.co_names]
        defaults = [*(fn.__defaults__ or ()), *(fn.__kwdefaults__ or {}).values()]
        yield [source.get(name) for name in names], [own for own in defaults if isinstance(own, int | str)]
        named = [(name, fn.__globals__.get(name)) for name in names]
        held = [*inspect.getclosurevars(fn).nonlocals.values()]
        held += (own for name, own in named if not (name in source and isinstance(own, float)))
        modules = [own for own in held if inspect.ismodule(own) and self._is_users(own)]
        for own in (*defaults, *held, *(vars(module).get(name) for module in modules for name in names)):
            yield from self.parts(own)

    def parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
            yield hashlib.sha256(np.asarray(value).tobytes()).digest()
            return
        if id(value) in self._seen:
            return
        self._seen.add(id(value))
        inner: list[Any] = []
        if isinstance(value, functools.partial):
            inner = [value.func, *value.args, *value.keywords.values()]
        elif inspect.ismethod(value):
            inner = [value.__func__, value.__self__]
        elif callable(value) and inspect.getattr_static(value, "__wrapped__", None) and not self._home:
            inner = [value.__wrapped__]
        elif inspect.isfunction(value) and self._is_users(value):
            yield from self._of_function(value)
        elif inspect.isclass(value) and self._is_users(value):
            inner = [*value.__bases__, *(getattr(own, "__func__", own) for own in vars(value).values())]
        elif self._is_users(type(value)):
            inner = [type(value), *getattr(value, "__dict__", {}).values()]
        elif callable(value):
            inner = [inspect.getattr_static(value, "__wrapped__", None)]
        for own in inner:
            yield from self.parts(own)


def code_digest(fn: Callable[..., Any]) -> str:
    """Return a hash that changes when a function is edited."""
    return hashlib.sha256(repr([*_Walk().parts(fn)]).encode()).hexdigest()[:16]
