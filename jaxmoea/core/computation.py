"""What a function computes at the time when it is traced, as a value that can be compared."""

import contextlib
import enum
import functools
import hashlib
import pickle
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, get_abstract_mesh

from jaxmoea.base.checks import float_dtype
from jaxmoea.base.jaxprs import is_literal
from jaxmoea.base.keys import key_as_words
from jaxmoea.base.pytree import is_traced
from jaxmoea.kernels.linalg import calls_lapack, lapack


class Computation:
    """A function `(x, args, captured, seed)`. Two are equal if they compute the same, and then share their programs.

    It is the trace that runs, so a later change to an object that the function reads does not reach it. Only another
    precision, `args` of other shapes, or leaving the mesh that it was traced under, call the function again.

    Attributes:
        jaxpr: The trace.
        can_hang: Whether it calls LAPACK under jax 0.10. A CPU then takes one design at a time, as `lapack` explains.
    """

    def __init__(self, fn: Any, closed: Any, shapes: Any, sources: tuple[Any, ...], like: tuple[Any, ...]) -> None:
        self._sources, self._like = sources, jax.tree.map(_shape, like)
        self.jaxpr, self._fn, self._structure = closed.jaxpr, fn, jax.tree.structure(shapes)
        self._constants = None if fn is None else [_frozen(value) for value in closed.consts]
        if self._constants is not None and hasattr(self.jaxpr, "with_consts"):
            # JAX 0.12 reuses its float32 copy of a user's array, changed or not, for as long as a jaxpr holds that.
            self.jaxpr = self.jaxpr.with_consts(self._constants)
        self.can_hang = jax.__version_info__ < (0, 11) and calls_lapack(self.jaxpr)
        self._dtype, self._mesh, summary = float_dtype(), get_abstract_mesh(), _Summary(sources)
        summary.add((self.jaxpr, self._constants))
        if summary.has_rules:
            summary.add(_derivative(closed))
        self._key, self._was_called_again = (summary.text.digest(), tuple(summary.objects)), False

    def __call__(self, x: Any, args: Any, captured: Any, seed: jax.Array) -> Any:
        return (functools.partial(lapack, self._compute) if self.can_hang else self._compute)(x, args, captured, seed)

    def _compute(self, x: jax.Array, args: Any, captured: Any, seed: jax.Array) -> Any:
        inputs = jax.tree.leaves((x, args, seed))
        fits = _types(map(jax.typeof, inputs)) == _types(v.aval for v in self.jaxpr.invars)
        if self._fn is not None and not (fits and (self._mesh.empty or self._mesh == get_abstract_mesh())):
            self._was_called_again = True
            return self._fn(x, args, seed)
        constants = captured if self._constants is None else self._constants
        return jax.tree.unflatten(self._structure, jax.core.eval_jaxpr(self.jaxpr, constants, *inputs))

    def described(self) -> list[Any]:
        """Return what names a kept program. The user's function is part of it, if that has been called again."""
        return [self._key, self._structure, self._dtype, repr(self._mesh), self._fn if self._was_called_again else None]

    def __deepcopy__(self, _: Any) -> "Computation":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # Plain pickle refuses a lambda, and a function under `jax.jit`.

        if self._fn is None:
            raise TypeError("This problem's functions close over traced values, so it cannot be pickled.")
        code = cloudpickle.dumps((self._fn, self._sources))
        return _traced_again, (code, self._like, self._key[0], self._dtype, jax.__version__)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Computation) and self._key == other._key and self._dtype == float_dtype()
        )

    def __hash__(self) -> int:
        return hash(self._key[0])


def traced(fn: Callable[..., Any], sources: tuple[Any, ...], *like: Any) -> tuple[Computation, list[Any]]:
    """Return what `fn(x, args, seed)` computes, and the traced values that it closes over.

    `sources` are the user's functions behind it. They stand in for custom rules beyond the first derivative.
    """
    closed, shapes = jax.make_jaxpr(lambda *inputs: fn(*inputs), return_shape=True)(*like)  # A new lambda: no cache.
    if is_traced(closed.consts):
        return Computation(None, closed, shapes, sources, like), list(closed.consts)
    return Computation(fn, closed, shapes, sources, like), []


def _traced_again(code: bytes, like: Any, digest: bytes, dtype: Any, version: str) -> Computation:
    """Return an unpickled computation. A trace cannot be pickled, so it is made anew."""
    fn, sources = pickle.loads(code)
    computation = traced(fn, sources, *like)[0]
    if (dtype, version) == (float_dtype(), jax.__version__) and digest != computation._key[0]:
        raise ValueError(
            "This copy of a problem would compute otherwise than the original, since a value that its functions read "
            "has changed, or differs in this process. Put such values into args=, or make the problem anew here."
        )
    return computation


def _shape(leaf: Any) -> Any:
    return jax.ShapeDtypeStruct(leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype, allow_extended_dtype=True))


def _derivative(closed: Any) -> Any:
    """Return the trace of a jaxpr's derivative, in which its custom rules are spelt out; or None, if it has none."""
    jaxpr = getattr(closed, "jaxpr", closed)

    def call(constants: Any, inputs: Any) -> Any:
        return jax.core.eval_jaxpr(jaxpr, list(constants), *inputs)

    def reverse(constants: Any, inputs: Any) -> Any:
        values, pull_fn = jax.vjp(functools.partial(call, constants), inputs)
        return pull_fn(values)

    def forward(constants: Any, inputs: Any) -> Any:
        return jax.jacfwd(lambda x: call(constants, [x, *inputs[1:]]))(inputs[0])

    for mode in (reverse, forward):
        with contextlib.suppress(Exception):  # A rule is user's code, and may fail in any way.
            return jax.make_jaxpr(mode)(*jax.tree.map(_shape, (list(closed.consts), [v.aval for v in jaxpr.invars])))
    return None


def _types(avals: Any) -> list[Any]:
    return [(aval.shape, aval.dtype) for aval in avals]


def _frozen(value: Any) -> Any:
    return value if isinstance(value, jax.Array) or not hasattr(value, "__array__") else np.array(value)


class _Itself:
    """Stands for an object that has no hash."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)


class _Summary:
    """A hash of all that is plain data in a jaxpr, and the other objects in it, each with its number."""

    def __init__(self, sources: tuple[Any, ...]) -> None:
        self.text, self._sources, self.has_rules = hashlib.sha256(), sources, False
        self.objects: dict[Hashable, int] = {}

    def _write(self, value: Any) -> None:
        self.text.update(f"{value!r},".encode())

    def _add_object(self, value: Any) -> None:
        try:
            hash(value)
        except TypeError:
            value = _Itself(value)
        self._write(["object", self.objects.setdefault(value, len(self.objects))])

    def add(self, value: Any) -> None:
        if value is None or isinstance(value, int | float | complex | str | np.dtype | enum.Enum):
            self._write(value)
        elif isinstance(value, tuple | list):
            self._write([len(value)])
            for item in value:
                self.add(item)
        elif hasattr(value, "eqns"):
            self._add_jaxpr(getattr(value, "jaxpr", value))
            self.add(list(getattr(value, "consts", ())))
        elif hasattr(value, "__array__") and hasattr(value, "shape") and not is_traced([value]):
            if not getattr(value, "is_fully_addressable", True):
                return self._add_object(value)
            self._write([value.shape, value.dtype])
            self.text.update(np.asarray(key_as_words(value)).tobytes())
        elif (callable(value) and not isinstance(value, Mesh)) or hasattr(value, "call_wrapped"):  # `jit` has a mesh.
            self.has_rules = True
            for source in self._sources:
                self._add_object(source)
        else:
            self._add_object(value)

    def _add_jaxpr(self, jaxpr: Any) -> None:
        numbers: dict[int, int] = {}

        def add_variables(variables: Any) -> None:
            for variable in variables:
                is_constant = is_literal(variable)
                self._write([is_constant, variable.aval])
                self.add(variable.val if is_constant else numbers.setdefault(id(variable), len(numbers)))

        add_variables([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            self._add_object(equation.primitive)
            add_variables([*equation.invars, *equation.outvars])
            for name, value in equation.params.items():
                self._write(name)
                (self._add_object if name == "callback" else self.add)(value)
        add_variables(jaxpr.outvars)
