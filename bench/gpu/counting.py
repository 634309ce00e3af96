"""How often the host would wait for a GPU, counted by running the GPU's form of a program on the CPU."""

import collections
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.extend import core

from jaxmoea.compilation.placement import forms_for

_CALLS = ("jit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call", "checkpoint")


class Counts(NamedTuple):
    """Each by the source lines that it comes from."""

    turns: collections.Counter[str]  # Iterations of loops: each must end before the next begins.
    waits: collections.Counter[str]  # Conditions of loops and branches that the host has to read.


def _place(equation: Any) -> str:
    frames = equation.source_info.traceback.frames if equation.source_info.traceback else []
    own = (frame for frame in frames if "/jaxmoea/" in frame.file_name and "/kernels/" not in frame.file_name)
    return next((f"{Path(frame.file_name).name}:{frame.line_num}" for frame in own), "elsewhere")


def interpret(closed: Any, values: Sequence[Any], rule: Callable[..., Any]) -> list[Any]:
    """Evaluate a jaxpr with its calls inlined. `rule(equation, operands)` gives the outputs of all other equations."""
    jaxpr = getattr(closed, "jaxpr", closed)
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(closed, "consts", ()), *values], strict=True))

    def read(variables: Any) -> list[Any]:
        return [v.val if isinstance(v, core.Literal) else known[v] for v in variables]

    for equation in jaxpr.eqns:
        if equation.primitive.name in _CALLS:
            body = next(equation.params[key] for key in ("jaxpr", "call_jaxpr", "call") if key in equation.params)
            outputs = interpret(body, read(equation.invars), rule)
        else:
            outputs = rule(equation, read(equation.invars))
        known.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars)


def bind(equation: Any, operands: Sequence[Any], **changes: Any) -> list[Any]:
    """Return the outputs of an equation, with some of its parameters changed."""
    outputs = equation.primitive.bind(*operands, **equation.primitive.get_bind_params(equation.params | changes))
    return outputs if equation.primitive.multiple_results else [outputs]


def count(fn: Callable[..., Any], *args: Any) -> Counts:
    """Run `fn(*args)`, and count its turns and waits."""
    counts = Counts(collections.Counter(), collections.Counter())

    def rule(equation: Any, operands: list[Any]) -> list[Any]:
        def ticking(closed: Any, counter: Any, amount: float = 1) -> Any:
            def body(*values: Any) -> list[Any]:
                jax.debug.callback(lambda: counter.update({_place(equation): amount}))
                return interpret(closed, values, rule)

            shapes = (jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in closed.in_avals)
            return jax.make_jaxpr(body)(*shapes)

        params, changes = equation.params, dict[str, Any]()
        if equation.primitive.name == "cond":
            changes["branches"] = tuple(ticking(branch, counts.waits) for branch in params["branches"])
        elif equation.primitive.name == "while":
            changes["cond_jaxpr"] = ticking(params["cond_jaxpr"], counts.waits)
            changes["body_jaxpr"] = ticking(params["body_jaxpr"], counts.turns)
        elif equation.primitive.name == "scan":
            unroll = params["unroll"] or params["length"]
            changes["jaxpr"] = ticking(params["jaxpr"], counts.turns, (unroll < params["length"]) / unroll)
        return bind(equation, operands, **changes)

    with forms_for("gpu"):
        closed = jax.make_jaxpr(fn)(*args)
    jax.block_until_ready(jax.jit(lambda *values: interpret(closed, values, rule))(*jax.tree.leaves(args)))
    jax.effects_barrier()
    return counts
