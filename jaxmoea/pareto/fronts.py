"""Non-dominated sorting and filtering. The method follows the size; the answer does not."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.compilation.precision import in_own_precision
from jaxmoea.compilation.programs import program
from jaxmoea.kernels.fold import fold
from jaxmoea.kernels.ordering import invert, sorted_rows
from jaxmoea.kernels.platforms import by_platform
from jaxmoea.pareto.blocks import blocked_levels
from jaxmoea.pareto.dominance import dominance_table, dominates, peel
from jaxmoea.pareto.strides import STAIRCASE_FROM, levels_by_staircase, levels_by_table

TABLE_UP_TO = 2048
"""Up to this many rows, a CPU too has all pairs compared."""


def levels(f: jax.Array, keep: jax.Array, enough: int | None = None, distinct: bool = False) -> jax.Array:
    """Return each kept row's front, 0 the best. All other rows get the number of rows.

    So do the rows behind the fronts that hold the best `enough`. `distinct` promises that no two kept rows are equal.
    """
    size, wanted = len(f), len(f) if enough is None else enough

    def on_cpu() -> jax.Array:
        if size <= TABLE_UP_TO:
            return peel(dominance_table(f, distinct), keep, wanted)
        level = blocked_levels(f, keep)
        return level if enough is None else jnp.where(level > last_front(level, enough - 1), size, level)

    def in_strides() -> jax.Array:
        return levels_by_staircase(f, keep, wanted) if _is_long(f) else levels_by_table(f, keep, wanted, distinct)

    return by_platform(cpu=on_cpu, parallel=in_strides)


def _is_long(f: jax.Array) -> bool:
    return f.shape[1] <= 2 and len(f) >= STAIRCASE_FROM


def last_front(level: jax.Array, n: int) -> jax.Array:
    """Return the first level that does not fit into `n` rows, with those before it."""
    reached = jnp.cumsum(jnp.zeros(len(level) + 1, jnp.int32).at[level].add(1))
    return jnp.sum(reached <= n, dtype=jnp.int32)


def nondominated(f: jax.Array, keep: jax.Array, settled: int = 0) -> jax.Array:
    """Return which kept rows no kept row dominates. `settled` promises that so many first rows form one front."""
    f = lax.stop_gradient(f)
    if len(f) <= TABLE_UP_TO:
        return _by_all_pairs(f, keep, settled)
    return by_platform(
        cpu=lambda: blocked_levels(f, keep) == 0,
        parallel=lambda: levels_by_staircase(f, keep, 1) == 0 if _is_long(f) else _by_all_pairs(f, keep, settled),
    )


def _by_all_pairs(f: jax.Array, keep: jax.Array, settled: int) -> jax.Array:
    f = jnp.where(keep[:, None], f, jnp.inf)

    def n_dominating(rivals: jax.Array, rows: jax.Array) -> jax.Array:
        return fold("sum", lambda rival: dominates(rival, rows.T), jnp.zeros(len(rows), jnp.int32), rivals)

    count = n_dominating(f[settled:], f)
    if settled:
        count += jnp.pad(n_dominating(f[:settled], f[settled:]), (settled, 0))
    return keep & (count == 0)


def _checked(f: ArrayLike, mask: ArrayLike | None, violation: ArrayLike | None) -> tuple[jax.Array, ...]:
    """Return the objectives, the mask, and a violation that is infinite for failed rows."""
    values, real = checks.rows("f", f, mask)
    excess = jnp.zeros(len(values)) if violation is None else checks.floats("violation", violation)
    if excess.shape != real.shape:
        raise ValueError(f"violation must be one number per row of f, shape {real.shape}, but got {excess.shape}.")
    excess = jnp.where(jnp.isfinite(values).all(axis=1) & ~jnp.isnan(excess), jnp.maximum(excess, 0), jnp.inf)
    return lax.stop_gradient(values), real, lax.stop_gradient(excess)


@in_own_precision
def rank(f: ArrayLike, mask: ArrayLike | None = None, violation: ArrayLike | None = None) -> jax.Array:
    """Return each row's front, 0 the best, as int32.

    Args:
        f: Objectives to minimise, `(k, m)`. Rows with NaN or an infinity share the last rank.
        mask: False leaves a row out. Its rank is then `k`.
        violation: One number per row, feasible when <= 0. Infeasible rows follow all feasible ones, one rank to each
            distinct violation. NaN ranks last.

    Examples:
        >>> rank([[1, 3], [3, 1], [4, 4]]).tolist()
        [0, 0, 1]
    """
    values, real, excess = _checked(f, mask, violation)
    return _rank(values, real, excess) if len(values) else jnp.zeros(0, jnp.int32)


@program
def _rank(f: jax.Array, real: jax.Array, violation: jax.Array) -> jax.Array:
    feasible = real & (violation <= 0)
    level = levels(f, feasible)
    by_violation, distinct = sorted_rows(violation[:, None], real & ~feasible)
    behind = jnp.cumsum(distinct, dtype=jnp.int32)[invert(by_violation)] + jnp.max(jnp.where(feasible, level, -1))
    return jnp.where(real & ~feasible, behind, level)


@in_own_precision
def is_nondominated(f: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return which rows no other row dominates. Equal rows do not dominate each other.

    Masked rows, and rows with NaN or an infinity, are False.

    Examples:
        >>> is_nondominated([[1, 2], [1, 3], [2, 2]]).tolist()
        [True, False, False]
    """
    values, keep = checks.finite_rows("f", f, mask)
    return _nondominated(values, keep) if len(values) else keep


_nondominated = program(nondominated)
