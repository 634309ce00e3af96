"""A problem's `args`, when others take their place."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxmoea.base.checks import float_dtype
from jaxmoea.base.keys import is_key, key_as_words


def outline(args: Any) -> tuple[str, ...]:
    """Return the name and the shape of each array, which say whether other `args` fit."""
    leaves = jax.tree_util.tree_leaves_with_path(args)
    return tuple(f"args{jax.tree_util.keystr(path)} of shape {jnp.shape(leaf)}" for path, leaf in leaves)


def check_outline(name: str, args: Any, wanted: tuple[str, ...]) -> None:
    """Refuse `args` of another structure, or with other shapes."""
    if not wanted:
        raise ValueError(f"{name} is of no use, since the problem has no args. Declare them: jm.Problem(..., args=).")
    if (found := outline(args)) != wanted:
        own, other = (
            next((text for text in a if text not in b), "no more") for a, b in ((wanted, found), (found, wanted))
        )
        raise ValueError(
            f"{name} must have the structure and the shapes of the problem's args, but the problem has {own} where "
            f"this has {other}."
        )


def in_place_of(name: str, args: Any, old: Any) -> Any:
    """Return checked `args` with the structure and the dtypes of the `old`."""
    check_outline(name, args, outline(old))

    def converted(new: Any, like: Any) -> jax.Array:
        new, like = jnp.asarray(new), jnp.asarray(like)
        if is_key(new) != is_key(like) or (new.dtype.kind == "f" and like.dtype.kind in "biu"):
            raise TypeError(
                f"{name} holds {new.dtype} where the problem's args hold {like.dtype}. Give both the same kind of "
                "number, as in args=0.0 for args=0."
            )
        return new if is_key(new) else new.astype(like.dtype)

    return jax.tree.unflatten(jax.tree.structure(old), map(converted, jax.tree.leaves(args), jax.tree.leaves(old)))


def flat_numbers(args: Any) -> jax.Array:
    """Return all real numbers in `args` as one vector. Keys and numbers that are not finite count as 0."""
    leaves = (jnp.asarray(leaf) for leaf in jax.tree.leaves(args))
    parts = [jnp.ravel(leaf).real.astype(float_dtype()) for leaf in leaves if not is_key(leaf)]
    return jnp.nan_to_num(jnp.concatenate([jnp.zeros(0, float_dtype()), *parts]), posinf=0, neginf=0)


def differ(args: Any, other: Any) -> jax.Array:
    """Return whether any number has changed."""
    pairs = zip(*(map(key_as_words, jax.tree.leaves(own)) for own in (args, other)), strict=True)
    return ~jnp.array([jnp.array_equal(a, b, equal_nan=True) for a, b in pairs]).all()
