"""Hypervolume indicators: exact for up to 31 objectives, and differentiable for up to three."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.base.pytree import is_traced
from jaxmoea.compilation.precision import in_own_precision
from jaxmoea.compilation.programs import program
from jaxmoea.indicators.distance import padded
from jaxmoea.pareto import volume
from jaxmoea.pareto.fronts import nondominated

MOST_OBJECTIVES = 31  # That of moocore.


def _checked(f: ArrayLike, ref_point: ArrayLike, mask: ArrayLike | None) -> tuple[jax.Array, jax.Array, jax.Array]:
    values, keep = checks.finite_rows("f", f, mask)
    point = checks.floats("ref_point", ref_point)
    if point.shape not in ((), values.shape[1:]) or not (is_traced(point) or np.isfinite(point).all()):
        raise ValueError(f"ref_point must be {values.shape[1]} finite numbers, one per objective, but got {ref_point}.")
    if values.shape[1] > MOST_OBJECTIVES:
        raise ValueError(
            f"Hypervolume takes at most {MOST_OBJECTIVES} objectives, but f has {values.shape[1]}. Use "
            "jm.indicators.igd_plus or additive_epsilon."
        )
    dtype = jnp.result_type(values, point)
    return values.astype(dtype), keep, jnp.broadcast_to(point, values.shape[1:]).astype(dtype)


def _through_moocore(name: str, shape: tuple[int, ...], f: jax.Array, point: jax.Array) -> jax.Array:
    @jax.custom_jvp
    def call(f: jax.Array, point: jax.Array) -> jax.Array:
        # As words, since the thread of a callback does not know of `jax.enable_x64`, and would round to float32.
        words = [lax.bitcast_convert_type(part, jnp.uint32) for part in (f, point)]
        result = jax.ShapeDtypeStruct((*shape, *words[1].shape[1:]), jnp.uint32)
        on_host = functools.partial(_on_host, name, f.dtype, result.shape)
        return lax.bitcast_convert_type(jax.pure_callback(on_host, result, *words, vmap_method="sequential"), f.dtype)

    @call.defjvp
    def refuse(primals: Any, tangents: Any) -> Any:
        raise ValueError("Hypervolume has a derivative for up to three objectives. For more, use jm.indicators.igd.")

    return call(f, point)


def _on_host(name: str, dtype: Any, shape: tuple[int, ...], *words: Any) -> np.ndarray:
    import moocore

    f, point = (np.array(part, order="C").view(dtype).astype(float).reshape(len(part), -1) for part in words)
    return np.array(getattr(moocore, name)(f, ref=point.ravel()), dtype, ndmin=1).view(np.uint32).reshape(shape)


@in_own_precision
def hypervolume(f: ArrayLike, ref_point: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return the volume that `f` dominates below `ref_point`. Higher is better, and nothing is normalised.

    Up to three objectives it is computed in JAX; up to 31, by moocore on the host, with no derivative.

    Args:
        f: Objectives to minimise, `(k, m)`. Rows with NaN or an infinity are left out.
        ref_point: One number per objective. Use the same point for all sets that you compare.
        mask: False leaves a row out. With no row left, the result is 0.

    Examples:
        >>> float(hypervolume([[1, 3], [3, 1]], [5, 5]))
        12.0
    """
    values, keep, point = _checked(f, ref_point, mask)
    return _volume(*padded(values, keep), point)


@program
def _volume(f: jax.Array, keep: jax.Array, point: jax.Array) -> jax.Array:
    f = volume.inside(f, keep, point)
    return volume.volume(f, point) if f.shape[1] <= 3 else _through_moocore("hypervolume", (), f, point)


@in_own_precision
def hypervolume_contributions(f: ArrayLike, ref_point: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return, for each row, the hypervolume that the non-dominated rows lose without it.

    Dominated, repeated and masked rows get 0. The arguments are those of `hypervolume`.
    """
    values, keep, point = _checked(f, ref_point, mask)
    return _contributions(*padded(values, keep), point)[: len(values)]


@program
def _contributions(f: jax.Array, keep: jax.Array, point: jax.Array) -> jax.Array:
    f = volume.inside(f, nondominated(f, keep), point)
    if f.shape[1] <= 3:
        return volume.contributions(f, point)
    return _through_moocore("hv_contributions", f.shape[:1], f, point)


@in_own_precision
def hypervolume_difference(
    f: ArrayLike, reference: ArrayLike, ref_point: ArrayLike, mask: ArrayLike | None = None
) -> jax.Array:
    """Return HV(reference) - HV(f). Lower is better."""
    return hypervolume(reference, ref_point) - hypervolume(f, ref_point, mask)


@in_own_precision
def hypervolume_ratio(
    f: ArrayLike, reference: ArrayLike, ref_point: ArrayLike, mask: ArrayLike | None = None
) -> jax.Array:
    """Return the FPGA paper's HVR, 1 - HV(f) / HV(reference): the share that is *not* covered. Lower is better."""
    return 1 - hypervolume(f, ref_point, mask) / hypervolume(reference, ref_point)
