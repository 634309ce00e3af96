"""Looking into a traced program."""

from collections.abc import Iterator
from typing import Any


def equations(jaxpr: Any) -> Iterator[Any]:
    """Yield all equations of a jaxpr, with those of its loops, branches and calls."""
    for equation in jaxpr.eqns:
        yield equation
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else (value,):
                if hasattr(inner := getattr(inner, "jaxpr", inner), "eqns"):
                    yield from equations(inner)


def is_literal(operand: Any) -> bool:
    """Return whether an equation's operand is a constant. Its class is in `jax.extend`, which is slow to import."""
    return hasattr(operand, "val")
