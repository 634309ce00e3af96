"""Elementary functions for loops over many numbers. XLA's own spend most of their time on special values."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# Least-squares fits of log2(1 + t) / t for 1 + t within a factor sqrt(2) of 1, and of (2^t - 1) / t for |t| <= 1/2.
_LOG2 = (1.44270101, -0.721368393, 0.480402376, -0.359203948, 0.298260398, -0.270926707, 0.165175347)
_EXP2 = (0.693147207, 0.240222281, 0.0555032721, 0.00967217174, 0.00134004322)
_HALF_ROOT = np.float32(0.5**0.5).view(np.int32)
_INTO_EXPONENT = 2.0**23 + 2**22 + 127  # Added to a whole number, it leaves that number's biased form in the last bits.


def lesser(a: Any, b: Any) -> jax.Array:
    """Return the minimum in one instruction. If either is NaN, it is `b`."""
    return jnp.where(a < b, a, b)


def greater(a: Any, b: Any) -> jax.Array:
    """Return the maximum in one instruction. If either is NaN, it is `b`."""
    return jnp.where(a > b, a, b)


def _times_polynomial(t: jax.Array, coefficients: tuple[float, ...]) -> jax.Array:
    """Return t (c0 + c1 t + ...), by Estrin's scheme, whose steps need not wait for each other."""
    terms: list[Any] = [np.float32(coefficient) for coefficient in coefficients]
    x = t
    while len(terms) > 1:
        pairs = [lax.add(lax.mul(x, odd), even) for even, odd in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], lax.mul(x, x)
    return lax.mul(terms[0], t)


def _plain_power(base: jax.Array, exponent: Any) -> jax.Array:
    return jnp.exp(exponent * jnp.log(base))  # Several times as fast as `**` on a CPU.


@jax.custom_jvp
@jax.jit
def _short_power(base: jax.Array, exponent: Any) -> jax.Array:
    raw = lax.bitcast_convert_type(base, jnp.int32)
    octave = (raw - _HALF_ROOT) >> 23
    logarithm = octave.astype(base.dtype) + _times_polynomial(
        lax.bitcast_convert_type(raw - (octave << 23), base.dtype) - 1, _LOG2
    )
    y = lesser(greater(exponent * logarithm, -126), 127)
    whole = lax.round(y, lax.RoundingMethod.TO_NEAREST_EVEN)
    scale = lax.bitcast_convert_type(lax.bitcast_convert_type(whole + _INTO_EXPONENT, jnp.int32) << 23, base.dtype)
    return scale * (1 + _times_polynomial(y - whole, _EXP2))


_short_power.defjvp(lambda primals, tangents: jax.jvp(_plain_power, primals, tangents))


def power(base: jax.Array, exponent: Any) -> jax.Array:
    """Return `base ** exponent` for a finite base >= 0.

    In float32 the relative error is below a millionth times (1 + |exponent| + |log of the result|), and 0 counts as the
    least normal number.
    """
    is_short = base.dtype == jnp.result_type(base, exponent) == jnp.float32
    return _short_power(base, jnp.asarray(exponent, base.dtype)) if is_short else _plain_power(base, exponent)
