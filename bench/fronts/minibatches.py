"""`with_gradients()` on networks with minibatches, against ten runs of Adam on weighted sums."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax

import jaxmoea as jm
from bench.measuring import apart, timed
from bench.report import Row

_MINIBATCH, _MAX_EVALS, _N_RUNS, _RATES = 32, 20_000, 10, (1e-2, 3e-3, 1e-3)


class Network(NamedTuple):
    """`losses_fn(outputs, inputs, labels)` gives the two means over some rows."""

    sizes: tuple[int, ...]
    inputs: np.ndarray
    labels: np.ndarray
    losses_fn: Callable[..., Any]

    def first(self) -> list[Any]:
        rng = np.random.default_rng(0)
        pairs = itertools.pairwise(self.sizes)
        return [(np.float32(rng.normal(size=(a, b)) / a**0.5), np.zeros(b, np.float32)) for a, b in pairs]

    def losses(self, layers: Any, key: jax.Array | None = None) -> jax.Array:
        """Return those of a minibatch, or without a key those of all the data."""
        rows = slice(None) if key is None else jax.random.randint(key, (_MINIBATCH,), 0, len(self.inputs))
        values = inputs = jnp.asarray(self.inputs)[rows]
        for weights, bias in layers[:-1]:
            values = jnp.tanh(values @ weights + bias)
        return jnp.stack(self.losses_fn(values @ layers[-1][0] + layers[-1][1], inputs, jnp.asarray(self.labels)[rows]))


def digits() -> Network:
    """An autoencoder with two numbers in its middle, for the even digits and for the odd."""
    from sklearn.datasets import load_digits

    def losses(outputs: jax.Array, inputs: jax.Array, labels: jax.Array) -> Any:
        errors = jnp.mean((outputs - inputs) ** 2, axis=1)
        return [2 * jnp.mean(errors * (labels % 2 == rest)) for rest in (0, 1)]

    pixels, labels = load_digits(return_X_y=True)
    return Network((64, 37, 2, 37, 64), np.float32(pixels - pixels.mean(axis=0)) / 6, labels, losses)


def teachers() -> Network:
    """One set of four outputs, to match two random teachers who agree in part."""
    rng = np.random.default_rng(1)
    inputs = rng.normal(size=(4096, 16))
    common, *own = (np.sin(inputs @ rng.normal(size=(16, 32)) / 3) @ rng.normal(size=(32, 4)) / 4 for _ in range(3))

    def losses(outputs: jax.Array, inputs: jax.Array, labels: jax.Array) -> Any:
        return [jnp.mean((outputs - labels[:, j]) ** 2) for j in (0, 1)]

    labels = np.stack([common + 0.5 * part for part in own], axis=1)
    return Network((16, 218, 218, 218, 4), np.float32(inputs), np.float32(labels), losses)


def adam(network: Network, rate: jax.Array) -> Any:
    """Return the networks of ten runs, which share the budget. Their rates fall along a cosine."""
    optimizer = optax.adam(optax.cosine_decay_schedule(rate, n_steps := _MAX_EVALS // _N_RUNS))

    def run(inputs: Any) -> Any:
        def step(carry: Any, key: jax.Array) -> Any:
            gradient = jax.grad(lambda own: network.losses(own, key) @ jnp.array([share, 1 - share]))(carry[0])
            update, memory = optimizer.update(gradient, carry[1])
            return (optax.apply_updates(carry[0], update), memory), None

        (share, key), first = inputs, network.first()
        return jax.lax.scan(step, (first, optimizer.init(first)), jax.random.split(key, n_steps))[0][0]

    return jax.lax.map(run, (jnp.linspace(0, 1, _N_RUNS), jax.random.split(jax.random.key(0), _N_RUNS)))


def as_problem(network: Network) -> jm.Problem:
    """Return the problem, with the scale that the manual advises."""
    return jm.Problem(
        network.losses, variables=jax.tree.map(lambda own: jm.Unbounded(own, 0.1), network.first()), stochastic=True
    )


def true_volume(network: Network, layers: Any) -> float:
    """Return the hypervolume on all the data, as a share of the box up to the untrained network's losses."""
    f = np.asarray(jax.lax.map(network.losses, layers) / network.losses(network.first()), float)
    return moocore.hypervolume(f[np.isfinite(f).all(axis=1)], ref=[1, 1])


def _measured(name: str) -> list[float]:
    network: Network = globals()[name]()
    problem, adam_fn = as_problem(network), jax.jit(lambda rate: adam(network, rate))
    theirs = [timed(lambda rate=rate: jax.block_until_ready(adam_fn(rate))) for rate in _RATES]
    options: Any = {"max_evals": _MAX_EVALS, "progress": False}
    ours = [
        timed(lambda key=key: jm.minimize(problem, jm.with_gradients(), key=key, **options).front()) for key in (0, 1)
    ]
    volumes = [true_volume(network, front[0]) for _, front in ours]
    best = max(true_volume(network, layers) for _, layers in theirs)
    return [problem.n_var, min(volumes), best, ours[1][0], min(seconds for seconds, _ in theirs[1:])]


def minibatches() -> Iterator[Row]:
    """20,000 minibatches of 32, on one core, without compilation. Ours is the worse of two seeds.

    Adam gets the best of three rates. The hypervolume is scored on all the data.
    """
    for name in ("digits", "teachers"):
        n_weights, ours, theirs, seconds, their_seconds = apart(_measured, name)
        row = {"Network": name, "Weights": n_weights, "Hypervolume": f"{ours:.4f}", "Adam's": f"{theirs:.4f}"}
        yield row | {"Seconds": seconds, "Adam's seconds": their_seconds, "Ratio of times": seconds / their_seconds}
