"""Elementary functions for loops over many numbers.

On a CPU, XLA's own spend most of their time on special values. Other devices use XLA's.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.kernels.platforms import by_platform

# Minimax fits. For 1 + t within a factor sqrt(2) of 1, log2(1 + t) = k t (t^2 + a t + b) / (t^2 + c t + d).
_LOG2 = (0.158004657, 21.3424107, 30.4824983, 4.00662600, 3.33845804)
# For |t| <= 1/2, 2^t = (a + b t^2 + t) / (a + b t^2 - t).
_EXP2 = (2.88540813, 0.115236043)
_HALF_ROOT = np.float32(0.5**0.5).view(np.int32)
_INTO_LAST_BITS = 2.0**23 + 2**22  # Added to a whole number, it leaves that number in the last bits.


def lesser(a: Any, b: Any) -> jax.Array:
    """Return the minimum in one instruction. If either is NaN, it is `b`."""
    return jnp.where(a < b, a, b)


def greater(a: Any, b: Any) -> jax.Array:
    """Return the maximum in one instruction. If either is NaN, it is `b`."""
    return jnp.where(a > b, a, b)


def root(squared: jax.Array) -> jax.Array:
    """Return the square root, with a derivative of 0 at 0 in place of NaN."""
    return jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1)), 0)


def divide(a: jax.Array, b: jax.Array) -> jax.Array:
    """Return `a / b`, rounded as NumPy does, for b > 0 of the same shape.

    XLA multiplies by the inverse of a constant, which rounds twice, and a GPU's float32 quotient can be two last
    places off. The remainder corrects that. It is exact, since it is made of products of halves.
    """

    def plain() -> jax.Array:
        return a / lax.optimization_barrier(b)

    def halves(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        high = lax.bitcast_convert_type(lax.bitcast_convert_type(x, jnp.int32) & -(2**12), x.dtype)
        return high, x - high

    def corrected() -> jax.Array:
        quotient = plain()
        rest, divisor, rough = lax.stop_gradient((a, b, quotient))
        for one, other in itertools.product(halves(rough), halves(divisor)):
            rest -= one * other
        return quotient + jnp.where(jnp.isfinite(rest), rest / divisor, 0)

    return by_platform(cpu=plain, parallel=corrected) if a.dtype == jnp.float32 else plain()


@jax.jit
def log2(x: jax.Array) -> jax.Array:
    """Return the logarithm of a finite x >= 0, with no derivative.

    In float32 the error is below a millionth times (1 + |result|), and 0 gives -127.
    """
    x = lax.stop_gradient(x)
    if x.dtype != jnp.float32:
        return jnp.log2(x)
    raw = lax.bitcast_convert_type(x, jnp.int32)
    octave = (raw - _HALF_ROOT) >> 23
    t, (k, a, b, c, d) = lax.bitcast_convert_type(raw - (octave << 23), x.dtype) - 1, _LOG2
    return octave.astype(x.dtype) + k * t * (t * (t + a) + b) / (t * (t + c) + d)


def _exp2(y: jax.Array) -> jax.Array:
    """Return 2 to the float32 power y. It is good to a millionth, and stays a normal number."""
    y = lesser(greater(y, -126), 127)
    whole = lax.round(y, lax.RoundingMethod.TO_NEAREST_EVEN)
    octaves = lax.bitcast_convert_type(whole + _INTO_LAST_BITS, jnp.int32) << 23
    t, (a, b) = y - whole, _EXP2
    even = a + b * t * t
    near_one = lax.bitcast_convert_type((even + t) / (even - t), jnp.int32)
    return lax.bitcast_convert_type(near_one + octaves, y.dtype)


def _plain_power(base: jax.Array, exponent: Any) -> jax.Array:
    return jnp.exp(exponent * jnp.log(base))  # Several times as fast as `**` on a CPU.


@jax.custom_jvp
def _short_power(base: jax.Array, exponent: Any) -> jax.Array:
    return by_platform(base, exponent, cpu=lambda x, y: _exp2(y * log2(x)), parallel=_plain_power)


_short_power.defjvp(lambda primals, tangents: jax.jvp(_plain_power, primals, tangents))


def power(base: jax.Array, exponent: Any) -> jax.Array:
    """Return `base ** exponent` for a finite base >= 0.

    In float32 the relative error is below a millionth times (1 + |exponent| + |log of the result|), and 0 may count as
    the least normal number.
    """
    is_short = base.dtype == jnp.result_type(base, exponent) == jnp.float32
    return _short_power(base, jnp.asarray(exponent, base.dtype)) if is_short else _plain_power(base, exponent)
