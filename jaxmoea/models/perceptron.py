"""A small, smooth network."""

import jax
import jax.numpy as jnp

from jaxmoea.base.pytree import frozen
from jaxmoea.kernels import random
from jaxmoea.kernels.linalg import lapack, matmul

_HIDDEN, _GAIN = (64, 64), 1.4


@frozen
class Layer:
    """A linear map. Its weights are divided by the root of its number of inputs, so one rate suits all layers."""

    weights: jax.Array
    bias: jax.Array

    def __call__(self, inputs: jax.Array) -> jax.Array:
        outputs = matmul(inputs, self.weights) * len(self.weights) ** -0.5
        return outputs + jnp.broadcast_to(self.bias, outputs.shape)


def first_layers(key: jax.Array, n_inputs: int, n_outputs: int) -> tuple[Layer, ...]:
    """Return a random network. Only its first layer has a bias, which spreads the bends over the inputs."""
    sizes, layers = [n_inputs, *_HIDDEN, n_outputs], []
    for i, own in enumerate(random.split(key, len(sizes) - 1)):
        draws = _GAIN * random.to_normal(random.uniform(own, (sizes[i] + 1, sizes[i + 1])))
        layers.append(Layer(draws[:-1], draws[-1] * (i == 0)))
    return tuple(layers)


def features(layers: tuple[Layer, ...], values: jax.Array) -> jax.Array:
    """Return the inputs of the last layer."""
    for layer in layers[:-1]:
        values = jax.nn.gelu(layer(values))
    return values


def fitted_layer(inputs: jax.Array, targets: jax.Array, keep: jax.Array, ridge: float) -> Layer:
    """Return the ridge regression of the kept rows. The ridge is a share of the inputs' total variance."""
    share, width = keep / jnp.maximum(jnp.sum(keep), 1), inputs.shape[1]
    mean_input, mean_target = matmul(share, inputs), matmul(share, targets)  # Stacked, one target fails XLA on a GPU.
    a, b = (own * jnp.sqrt(share)[:, None] for own in (inputs - mean_input[None], targets - mean_target[None]))
    gram = matmul(a.T, a)
    gram += (ridge * jnp.trace(gram) + 1e-6) * jnp.eye(width, dtype=gram.dtype)
    weights = lapack(jnp.linalg.solve, gram, matmul(a.T, b))
    return Layer(weights * width**0.5, mean_target - matmul(mean_input, weights))
