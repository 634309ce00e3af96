"""Data and problems that several test files use."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from hypothesis import strategies as st

import jaxmoea as jm
from jaxmoea.base.checks import float_dtype

ROOT = Path(__file__).parent.parent
ALGORITHMS = [
    *(jm.NSGA2, jm.SPEA2, jm.SMSEMOA, jm.GDE3, jm.MOEAD, jm.MOEADMO, jm.RMMEDA),
    *(jm.AMMEDA, jm.FastPGA, jm.MAEAGD, jm.MAEAGDRD, jm.NSGA3, jm.RVEA, jm.Bayesian, jm.Adaptive, jm.FrontES),
]
EVERY_KIND = {
    "rate": jm.Real(1e-4, 1, log=True),
    "width": jm.Real(10, 12, step=0.1),
    "layers": jm.Integer(1, 8),
    "wall": jm.Ordered([0.8, 1.0, 1.6, 2.5]),
    "material": jm.Choice(["steel", "=alloy", "$x_1"]),
    "features": jm.Binary(shape=3),
    "route": jm.Permutation(4),
    "mix": jm.Simplex(3),
}
KEY = jax.random.key(0)
seeds = st.integers(0, 2**32 - 1)


@jm.frozen
class RandomSearch(jm.Algorithm):
    """For tests of bookkeeping, since it compiles in a quarter of NSGA-II's time. The least violations survive, and
    among those the least sums of objectives.
    """

    pop_size: int = 6

    def draw_first_batch(self, key, shape):
        words, rng = jax.random.key_data(key), np.random.default_rng(0)
        factors = rng.integers(2**32, size=(2, *shape), dtype=np.uint32) | 1
        return ((words[0] * factors[0] + words[1] * factors[1]) >> 8).astype(float) / 2**24

    def init(self, key, population, space):
        return population

    def ask(self, key, state, progress, n_candidates=1):
        u = self.draw_first_batch(key, (self.pop_size, n_candidates, state.u.shape[1]))
        return u, np.ones(self.pop_size, bool), state

    def tell(self, key, state, evaluated):
        both = state.join(evaluated)
        keys = jax.lax.select(both.mask, both.violation, both.violation + np.nan), both.f.sum(axis=1)
        index = jax.lax.sort((*keys, np.arange(both.size)), num_keys=2)[-1][: self.pop_size]
        return jax.tree.map(lambda field: jax.lax.index_take(field, [index], [0]), both)

    def population(self, state):
        return state


def messy(seed, size, n_obj):
    """Objectives with ties and duplicates, and a mask. The padded rows hold garbage."""
    rng = np.random.default_rng(seed)
    grid = rng.choice([4, 16, 1024])
    f = rng.random((size, n_obj))
    if rng.random() < 0.5:  # Near one front.
        f = f / f.sum(axis=1, keepdims=True) + 0.05 * rng.random((size, 1))
    f = np.round((f - 0.25) * grid) / grid
    f[rng.integers(size, size=size // 8)] = f[rng.integers(size, size=size // 8)]
    mask = rng.random(size) < 0.8
    mask[rng.integers(size)] = True
    f[~mask] = rng.choice([np.nan, np.inf, -np.inf, -1e30, 0], ((~mask).sum(), n_obj))
    return f, mask


def population(f, violation=None, mask=None, u=None):
    """Rows whose `x` is their own number, so that a test can see which survive."""
    f = np.array(f, float_dtype())
    nothing, numbers = f[:, :0], np.arange(len(f), dtype=f.dtype)[:, None]
    violation = np.where(np.isfinite(f).all(axis=1), 0 if violation is None else violation, np.inf).astype(f.dtype)
    mask = np.ones(len(f), bool) if mask is None else np.asarray(mask)
    u = numbers / len(f) if u is None else np.asarray(u, f.dtype)
    return jax.device_put(jm.Population(u, f, violation, mask, numbers, nothing, nothing, nothing.astype(np.uint32)))


def numbers(rows):
    """The row numbers that `population` gave the real rows, in their present order."""
    return np.asarray(rows.x, int)[np.asarray(rows.mask), 0].tolist()


def space(n_var=1, n_obj=2):
    return jm.BlackBox(print, [0] * n_var, 1, n_obj).task.space


def declared(variables):
    return jm.BlackBox(print, variables=variables).task.space


def parabolas(x):
    """Works on JAX and NumPy arrays alike."""
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2


def steered(**options):
    """A JAX problem with a limit, a recorded output, a condition and a rule."""

    def fn(d, key=None):
        noise = 0 if key is None else jax.random.normal(key)
        return {
            "a": d["x"][0] + noise,
            "b": 1 - d["x"][0] + d["x"][1] + d["extra"],
            "load": d["x"].sum(),
            "note": d["x"][2],
        }

    variables = {"x": jm.Real(0, 1, shape=5), "on": jm.Binary(), "extra": jm.Real(0, 1, when={"on": True})}
    rules = {"limits": {"load": (1, None)}, "allowed": lambda d: d["x"][3] < d["x"][4]}
    return jm.Problem(fn, variables=variables, objectives=["a", "b"], **rules, **options)


def assert_same(a, b):
    """Equal structure, dtypes and bits."""
    assert jax.tree.structure(a) == jax.tree.structure(b)
    for left, right in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        np.testing.assert_array_equal(np.asarray(left), np.asarray(right), strict=True)


def compiled_programs(caplog):
    """The names of the programs that were compiled under `jax.log_compiles`."""
    return re.findall(r"Compiling jit\((\w+)\)", caplog.text)


def start_python(code, *args, **environment):
    env = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    return subprocess.Popen([sys.executable, "-c", code, *map(str, args)], env=env, stdout=subprocess.PIPE, text=True)


def finish(process):
    try:
        output = process.communicate(timeout=400)[0]
    finally:
        process.kill()
    assert process.returncode == 0
    return output
