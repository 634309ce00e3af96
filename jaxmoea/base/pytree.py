"""Frozen dataclasses that JAX can trace through."""

import dataclasses
import inspect
import itertools
import re
from typing import Any, TypeVar, dataclass_transform

import jax

T = TypeVar("T")

_STATIC = re.compile(r"(int|bool|str|Literal\[.*\]|tuple\[(int|bool|str|float), \.\.\.\])( \| None)?")

REGISTRY: dict[str, type] = {}
"""Every `frozen` class by `registered_name`, so that a file can name a class without anything being imported."""


def registered_name(cls: type) -> str:
    """Return the name under which files store `cls`. Ours leave out the module, so that they can move."""
    return cls.__name__ if cls.__module__.startswith("jaxmoea.") else f"user.{cls.__qualname__}"


def is_static(field: dataclasses.Field[Any]) -> bool:
    """Return whether a field is part of the compiled program, as opposed to one of its inputs."""
    if "static" in field.metadata:
        return bool(field.metadata["static"])
    annotation = field.type.__name__ if isinstance(field.type, type) else str(field.type).replace("typing.", "")
    annotation = re.sub(r"^Optional\[(.*)\]$", r"\1", annotation)
    return _STATIC.fullmatch(annotation) is not None


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def frozen(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass and a pytree.

    Fields annotated `int`, `bool`, `str`, `Literal[...]` or as a tuple of scalars are static: they may set shapes, and
    a new value compiles anew. All others (floats, arrays, operators) are traced, so they can be swept with `vmap`.
    `dataclasses.field(metadata={"static": ...})` overrides the rule. `__post_init__` runs only when a user builds the
    object, never when JAX rebuilds it, so it is the place for argument checks.

    Examples:
        >>> @frozen
        ... class Step:
        ...     size: int = 3
        ...     rate: float = 0.5
        >>> jax.tree.leaves(Step())
        [0.5]
    """
    for name, base in itertools.product(inspect.get_annotations(cls), cls.__mro__[1:]):
        if inspect.isfunction(vars(base).get(name)) and name not in inspect.get_annotations(base):
            raise TypeError(
                f"The field {cls.__name__}.{name} hides the method {base.__name__}.{name}. Rename the field."
            )
    made: Any = dataclasses.dataclass(frozen=True)(cls)
    static = [field.name for field in dataclasses.fields(made) if is_static(field)]
    traced = [field.name for field in dataclasses.fields(made) if not is_static(field)]

    def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, name) for name in traced], tuple(getattr(node, name) for name in static)

    def flatten_with_keys(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
        children, values = flatten(node)
        return list(zip(map(jax.tree_util.GetAttrKey, traced), children, strict=True)), values

    def unflatten(values: tuple[Any, ...], children: Any) -> Any:
        node = object.__new__(made)
        vars(node).update(zip(static + traced, (*values, *children), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(made, flatten_with_keys, unflatten, flatten)
    REGISTRY[registered_name(made)] = made
    return made


def replace(node: T, **changes: Any) -> T:
    """Return a copy of a `frozen` object with some fields changed, without running its constructor."""
    copy = object.__new__(type(node))
    vars(copy).update(vars(node), **changes)
    return copy


def is_traced(tree: Any) -> bool:
    """Return whether any leaf of `tree` is being traced by `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
