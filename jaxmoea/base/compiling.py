"""Settings that make XLA compile sooner, and telling which programs give the same bits under all of them."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from jaxmoea.base.programs import equations

_CALLS = "jit while scan cond custom_vmap_call custom_jvp_call"
_MOVES = (
    "broadcast_in_dim concatenate convert_element_type copy dynamic_slice dynamic_update_slice gather iota pad reshape "
    "rev scatter select_n slice split squeeze stack stop_gradient transpose unstack"
)
_ROUNDED_ONCE = "abs add clamp max min neg reduce_max reduce_min scatter-add scatter-max scatter-min sub"
_EXACT = frozenset(f"{_CALLS} {_MOVES} {_ROUNDED_ONCE}".split())


def quick_options(level: int = 1) -> dict[str, Any]:
    """Return compiler options that about halve the time to compile. Level 0 halves it again, and gives slow code."""
    if jax.config.read("jax_disable_most_optimizations"):
        level = 0
    options: dict[str, Any] = {"xla_backend_optimization_level": level, "xla_cpu_parallel_codegen_split_count": 1}
    if jax.__version_info__ < (0, 11):  # Later versions lack the older code generator.
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def _is_power_of_two(operand: Any) -> bool:
    return isinstance(operand, Literal) and abs(math.frexp(float(np.asarray(operand.val)))[0]) == 0.5


def _leaves_no_choice(equation: Any) -> bool:
    name, operands = equation.primitive.name, equation.invars
    floats = [jnp.issubdtype(getattr(result.aval, "dtype", int), jnp.inexact) for result in equation.outvars]
    if name == "mul" and any(floats):
        return any(map(_is_power_of_two, operands))
    if name == "div" and any(floats):  # XLA multiplies by the inverse of a constant.
        return not isinstance(operands[1], Literal) or _is_power_of_two(operands[1])
    if name == "reduce":
        steps = equations(equation.params["jaxpr"])
        return not any(s.primitive.name == "add" and s.outvars[0].aval.dtype.kind == "f" for s in steps)
    return name in _EXACT or not any(floats)


def is_exact(jaxpr: Any) -> bool:
    """Return whether the options cannot change a program's results.

    They decide whether a product is rounded before it is added, in which order a sum is taken, and how `exp` and its
    like are computed. A program that only moves, compares, adds and divides numbers holds none of these.
    """
    return all(map(_leaves_no_choice, equations(jaxpr)))
