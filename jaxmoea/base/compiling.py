"""Settings that make XLA compile sooner, and telling which programs give the same bits under all of them."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxmoea.base.programs import bodies, equations, is_literal

_CALLS = ("jit", "while", "scan", "cond", "custom_vmap_call", "custom_jvp_call")
_MOVES = (
    "bitcast_convert_type broadcast_in_dim concatenate convert_element_type copy dynamic_slice dynamic_update_slice "
    "gather iota optimization_barrier pad reshape rev scatter select_n slice split squeeze stack stop_gradient "
    "transpose unstack"
)
_ROUNDED_ONCE = (
    "abs add ceil clamp div floor max min neg reduce_max reduce_min round scatter-add scatter-max scatter-min sub"
)
_EXACT = frozenset((*_CALLS, *_MOVES.split(), *_ROUNDED_ONCE.split()))


def quick_options(level: int = 1) -> dict[str, Any]:
    """Return compiler options that about halve the time to compile. Level 0 halves it again, and gives slow code."""
    if jax.config.read("jax_disable_most_optimizations"):
        level = 0
    options: dict[str, Any] = {"xla_backend_optimization_level": level, "xla_cpu_parallel_codegen_split_count": 1}
    if jax.__version_info__ < (0, 11):  # Later versions lack the older code generator.
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def _is_power_of_two(operand: Any) -> bool:
    return is_literal(operand) and abs(math.frexp(float(operand.val))[0]) == 0.5


def _gives_floats(equation: Any) -> bool:
    return any(jnp.issubdtype(getattr(result.aval, "dtype", int), jnp.inexact) for result in equation.outvars)


def _multiplies(equation: Any) -> bool:
    """XLA multiplies by the inverse of a constant, in place of dividing."""
    name = equation.primitive.name
    return _gives_floats(equation) and (name == "mul" or (name == "div" and is_literal(equation.invars[1])))


def _scales_exactly(equation: Any) -> bool:
    return any(map(_is_power_of_two, equation.invars[equation.primitive.name == "div" :]))


def _ends_products(equation: Any) -> bool:
    if equation.primitive.name in _CALLS:
        return equation.params.get("name") == "_rounded"
    return equation.primitive.name in ("div", "max", "min") or not _gives_floats(equation)


def _leaves_no_choice(equation: Any) -> bool:
    if equation.primitive.name == "reduce":
        return not any(step.primitive.name == "add" and _gives_floats(step) for step in equations(*bodies(equation)))
    return equation.primitive.name in _EXACT or not _gives_floats(equation)


def is_exact(jaxpr: Any) -> bool:
    """Return whether the options cannot change a program's results.

    They decide whether a product is rounded before it is added, in which order a sum is taken, and how `exp` and its
    like are computed. So a program may move, compare, add and divide numbers. It may also multiply them, if the product
    is at once compared, limited, divided, made an integer or `rounded`.
    """
    products: set[int] = set()
    for equation in jaxpr.eqns:
        takes_product = any(id(operand) in products for operand in equation.invars)
        if _multiplies(equation):
            if takes_product or not _scales_exactly(equation):
                products.add(id(equation.outvars[0]))
        elif not _leaves_no_choice(equation) or (takes_product and not _ends_products(equation)):
            return False
        if not all(map(is_exact, bodies(equation))):
            return False
    return products.isdisjoint(map(id, jaxpr.outvars))
