"""A user's objective and constraints as one traceable function of one design."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base.checks import float_dtype, no_truths
from jaxmoea.base.jaxprs import is_literal
from jaxmoea.base.pytree import frozen
from jaxmoea.base.text import listed
from jaxmoea.core.computation import Computation, traced
from jaxmoea.core.names import Names, split_outputs
from jaxmoea.core.rows import Rows, Widths, make_rows
from jaxmoea.core.rule import check_allowed, check_truth
from jaxmoea.variables.layout import flat_layout
from jaxmoea.variables.reading import Form
from jaxmoea.variables.shapes import repaired_row

NEWTON = "newton"
_NAMES = ("fn", "constraints", "equalities")


@frozen
class Traced:
    """`fn(x, args, captured, seed)` is a user's function of one flat design."""

    fn: Callable[..., Any] = dataclasses.field(metadata={"static": True})
    captured: list[Any]


@frozen
class Repair(Traced):
    """It gives the repaired design; or with `is_newton`, a row that holds only `h`."""

    is_newton: bool


def _call_all(fns: tuple[Any, ...], names: Names, x: jax.Array, args: Any, seed: jax.Array, found: Any = None) -> Rows:
    """Return the row of one design. The names of the outputs that are only recorded go into `found`."""
    returned = [fn and _returned(name, fn, names, x, args, seed) for name, fn in zip(_NAMES, fns, strict=True)]
    named: dict[str, Any] = {}
    if fns[0] is not None and names.objectives and (isinstance(returned[0], Mapping) or names.outputs):
        returned[0], named = split_outputs("What fn returns", returned[0], names.objectives, names.outputs)
        found[:] = [name for name in named if name not in names.outputs]
    f, g, h = (
        jnp.zeros(0, x.dtype) if fn is None else _flat(name, own, names, x, _form(name, args, seed))
        for name, fn, own in zip(_NAMES, fns, returned, strict=True)
    )
    outputs = jnp.concatenate([x[:0], *(_number(name, value, x.dtype) for name, value in named.items())])
    return make_rows(x, f=f, g=g, outputs=outputs, h=h)


def _number(name: str, value: Any, dtype: Any) -> jax.Array:
    if not isinstance(value, jax.Array | np.ndarray | np.generic | int | float) or np.size(value) != 1:
        raise ValueError(
            f"What fn returns under {name!r} must be one number, but is {getattr(value, 'aval', value)!r}. Give each "
            "entry a name of its own. Only a jm.BlackBox can record text."
        )
    return jnp.asarray(value).astype(dtype).reshape(1)


def _call_allowed(fns: tuple[Any, ...], names: Names, x: jax.Array, args: Any, seed: jax.Array) -> jax.Array:
    returned = _returned("allowed", fns[0], names, x, args, seed)
    check_truth(returned)
    return jnp.asarray(returned).reshape(())


def _call_repair(fns: tuple[Any, ...], names: Names, x: jax.Array, args: Any, seed: jax.Array) -> jax.Array:
    returned = _returned("repair", fns[0], names, x, args, seed)
    return jnp.asarray(repaired_row(names.variables or flat_layout(len(x)), returned, Form.CODES), x.dtype)


def _form(name: str, args: Any, seed: jax.Array) -> str:
    return f"{name}(x{', args' * (args is not None)}{', key=key' * bool(seed.size)})"


def _returned(name: str, fn: Any, names: Names, x: jax.Array, args: Any, seed: jax.Array) -> Any:
    design, form = x if names.variables is None else names.variables.in_jax(x), _form(name, args, seed)
    positional = (design,) if args is None else (design, args)
    keywords = {"key": jax.random.wrap_key_data(seed, impl="threefry2x32")} if seed.size else {}
    try:
        return fn(*positional, **keywords)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"JAX cannot trace {name} ({type(error).__name__}). Write it with jax.numpy, and jnp.where in place of "
            "`if`; or use jm.BlackBox, which takes any Python function."
        ) from error
    except Exception as error:
        given = f"a JAX array of shape {x.shape} as the bounds give it"
        if names.variables is not None:
            given = f"with JAX arrays for {listed(names.variables.names)}; options that are not numbers come as indices"
        error.add_note(
            f"jaxmoea called {form} with one design x, {given}. For a function that is not JAX code, use jm.BlackBox."
        )
        raise


def _flat(name: str, returned: Any, names: Names, x: jax.Array, form: str) -> jax.Array:
    if name != "fn":
        no_truths(f"What {name} returns", returned)
    is_dict = name == "fn" and isinstance(returned, Mapping)
    returned = names.in_order("What fn returns", returned) if name == "fn" else returned
    try:
        parts = [jnp.asarray(part) for part in (returned if isinstance(returned, tuple | list) else [returned])]
    except (TypeError, ValueError):
        parts = None
    if parts is None or any(part.ndim > 1 or jnp.iscomplexobj(part) for part in parts):
        raise ValueError(
            f"{form} must return real numbers for one design, as a flat array, tuple or list, "
            f"but it returned {jax.tree.map(lambda leaf: getattr(leaf, 'aval', leaf), returned)}."
        )
    if name == "fn" and names.objectives is not None:
        sizes = [part.size for part in parts]
        if sum(sizes) != len(names.objectives) or (is_dict and set(sizes) != {1}):
            raise ValueError(
                f"fn must return one number for each of the objectives {listed(map(repr, names.objectives))}, but it "
                f"returned {' + '.join(map(str, sizes))}. Change fn, or objectives=."
            )
    return jnp.concatenate([part.astype(x.dtype).reshape(-1) for part in parts] or [x[:0]])


def _check_indices(jaxpr: Any, x: Any, n_var: int) -> None:
    """Refuse a constant index past the end of `x`, which JAX would silently move to the last variable."""
    constants = {}  # JAX routes such an index through a `select_n` that wraps negative ones.
    for equation in jaxpr.eqns:
        name, inputs = equation.primitive.name, equation.invars
        if name == "jit":
            inner = getattr(equation.params["jaxpr"], "jaxpr", equation.params["jaxpr"])
            for outside, inside in zip(inputs, inner.invars, strict=True):
                if outside is x:
                    _check_indices(inner, inside, n_var)
        elif name == "select_n" and is_literal(inputs[1]):
            constants[id(equation.outvars[0])] = inputs[1].val
        elif name == "dynamic_slice" and inputs[0] is x and constants.get(id(inputs[1]), 0) >= n_var:
            raise ValueError(
                f"The problem reads x[{int(constants[id(inputs[1])])}], but lower and upper give only {n_var} "
                "variable(s). Give one bound per variable."
            )


def trace(
    fns: tuple[Any, ...], names: Names, n_var: int, args: Any, stochastic: bool
) -> tuple[Computation, list[Any], Widths, tuple[str, ...]]:
    """Check the user's functions without evaluating them.

    Returns:
        The function of one row; the traced values that the user's functions close over, which it takes as an argument
        so that they are differentiated like `args`; the widths of its row; and the names of the outputs
        that are only recorded.
    """
    for name, fn in zip(_NAMES, fns, strict=True):
        if not callable(fn) and (fn is not None or name == "fn"):
            raise TypeError(f"{name} must be one function of a design x that returns all its values, but got {fn!r}.")
    recorded: list[str] = []
    row_fn, captured = _traced(functools.partial(_call_all, found=recorded), fns, names, n_var, args, stochastic)
    widths = Rows(*(variable.aval for variable in row_fn.jaxpr.outvars)).widths
    if not widths["f"]:
        raise ValueError("fn must return at least one objective, but it returned none.")
    return row_fn, captured, widths, tuple(recorded)


def trace_allowed(allowed: Any, names: Names, n_var: int, args: Any) -> Traced | None:
    """Check a user's `allowed` without evaluating it."""
    check_allowed(allowed)
    return allowed and Traced(*_traced(_call_allowed, (allowed,), names, n_var, args, False))


def check_repair(repair: Any) -> None:
    """Refuse anything but a function or None."""
    if repair is not None and not callable(repair):
        raise TypeError(f"repair must be a function from a design to a design, or None for none, but got {repair!r}.")


def trace_repair(repair: Any, equalities: Any, names: Names, n_var: int, args: Any, stochastic: bool) -> Repair | None:
    """Check a user's `repair` without evaluating it."""
    if repair is None or (repair == NEWTON and equalities is None):
        return None
    if repair == NEWTON:
        return Repair(*_traced(_call_all, (None, None, equalities), names, n_var, args, stochastic), True)
    check_repair(repair)
    return Repair(*_traced(_call_repair, (repair,), names, n_var, args, stochastic), False)


def _traced(
    call_fn: Callable[..., Any], fns: tuple[Any, ...], names: Names, n_var: int, args: Any, stochastic: bool
) -> tuple[Computation, list[Any]]:
    x, seed = jax.ShapeDtypeStruct((n_var,), float_dtype()), jax.ShapeDtypeStruct((2 * stochastic,), jnp.uint32)
    computation, captured = traced(functools.partial(call_fn, fns, names), fns, x, args, seed)
    _check_indices(computation.jaxpr, computation.jaxpr.invars[0], n_var)
    return computation, captured
