"""A `Space` from a user's arguments."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks, limits
from jaxmoea.base.pytree import is_traced, replace
from jaxmoea.variables.conditions import read_conditions
from jaxmoea.variables.kind import Variable
from jaxmoea.variables.layout import Layout
from jaxmoea.variables.space import Space
from jaxmoea.variables.tree import node_of

_EXAMPLE = 'variables={"rate": jm.Real(0, 1), "material": jm.Choice(["steel", "wood"])}'


def _rounded_inwards(lower: Any, upper: Any, unbounded: Any) -> np.ndarray:
    """Return float32 bounds within the given ones; or the nearest, if no float32 lies between or they bound nothing."""
    with np.errstate(over="ignore"):
        low, high = nearest = np.array([lower, upper], np.float32)
        low = np.where(low < lower, np.nextafter(low, np.float32(np.inf)), low)
        high = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
    return np.where((low <= high) & ~unbounded, [low, high], nearest)


def box_space(lower: Any, upper: Any, integer: Any, log_scale: Any, variables: Layout | None = None) -> Space:
    """Return the checked `Space` of a box. Its `n_obj` is still 0."""
    xp = jnp if is_traced((lower, upper)) else np
    low, high = checks.bounds("lower", lower, xp is jnp), checks.bounds("upper", upper, xp is jnp)
    scalar, low, high = not (low.ndim and high.ndim), xp.atleast_1d(low), xp.atleast_1d(high)
    if low.ndim > 1 or high.ndim > 1 or not (low.size and high.size) or not (scalar or low.shape == high.shape):
        raise ValueError(
            f"lower and upper must each be one number per variable (or one of them a scalar), "
            f"but their shapes are {low.shape} and {high.shape}."
        )
    low, high = (xp.array(bound) for bound in xp.broadcast_arrays(low, high))
    n_var = checks.size("lower", len(low), "variables")
    integer = checks.flags("integer", integer, n_var, "variable")
    log_scale = checks.flags("log_scale", log_scale, n_var, "variable")
    single = _rounded_inwards(low, high, np.False_ if variables is None else variables.unbounded) if xp is np else None
    space = Space(low, high, 0, integer, log_scale, single, variables)
    space.check_bounds(np.float64)
    return replace(space, resting=_resting(space)) if space.layout.conditions else space


def _resting(space: Space) -> Any:
    """Return the flat design in the middle of the bounds. Refuse a condition that lies outside them."""
    layout, xp, is_log = space.layout, jnp if is_traced(space) else np, space.logarithmic
    for variable, parent, codes in layout.conditions if xp is np else ():
        if not space.bounds[0][parent] <= min(codes) <= max(codes) <= space.bounds[1][parent]:
            name = layout.columns[parent]
            raise ValueError(
                f"when[{name!r}] of {layout.names[variable]!r} lists a value outside its bounds. Remove it."
            )
    lower, upper = map(space.by_column, (space.lower, xp.where(space.unbounded, space.lower, space.upper)))
    middle = xp.where(is_log, abs(lower) ** 0.5 * abs(upper) ** 0.5, lower / 2 + upper / 2)
    return xp.concatenate([field.resting(xp.clip(middle, lower, upper)[own]) for field, own in layout.parts()])


def _declared_space(variables: Any) -> Space:
    tree = node_of(variables)
    leaves = tree.leaves_of(variables)
    for path, leaf in zip(tree.paths(), leaves, strict=True):
        if not isinstance(leaf, Variable):
            place = "".join(str(key) if isinstance(key, list) else f"[{key!r}]" for key in path)
            raise TypeError(f"variables{place} is {leaf!r}, but must be a kind of variable, as in {_EXAMPLE}.")
    limits.check("variables", sum(len(leaf._axes.lower) for leaf in leaves), "variables")
    layout = Layout(tree, [leaf._field for leaf in leaves])
    if not layout.width:
        raise ValueError(f"variables is empty. Declare at least one, as in {_EXAMPLE}.")
    if any(whens := [leaf._when for leaf in leaves]):
        layout = Layout(tree, layout.fields, read_conditions(layout.names, layout.columns, layout.fields, whens))
    lower, upper, *flags = zip(*(leaves[i]._axes for i in layout.coding.order), strict=True)
    xp, sizes = jnp if is_traced((lower, upper)) else np, [len(part) for part in lower]
    integer, log_scale = (np.repeat(flag, sizes) for flag in flags)
    return box_space(xp.concatenate(lower), xp.concatenate(upper), integer, log_scale, layout)


def make_space(lower: Any, upper: Any, integer: Any, log_scale: Any, variables: Any) -> Space:
    """Return the checked `Space` of either bounds or `variables`. Its `n_obj` is still 0."""
    if variables is not None:
        if lower is not None or upper is not None or integer is not False or log_scale is not False:
            raise TypeError(
                "variables= replaces lower, upper, integer and log_scale, so leave those out. Give each variable its "
                "own bounds, as in jm.Real(0.01, 1, log=True) or jm.Integer(1, 8)."
            )
        return _declared_space(variables)
    if isinstance(lower, dict | Variable):
        raise TypeError(f"lower must be numbers. Pass variables by their keyword, as in {_EXAMPLE}.")
    if lower is None or upper is None:
        raise TypeError(
            f"lower and upper are both needed, or else {_EXAMPLE}. Without an algorithm, write "
            "Optimizer(lower=, upper=, ...)."
        )
    return box_space(lower, upper, integer, log_scale)
