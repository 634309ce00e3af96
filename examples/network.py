"""Train one small network on two tasks, and get every trade-off between their losses."""

import jax.numpy as jnp

import jaxmoea as jm

INPUTS = jnp.linspace(-1, 1, 64)
TARGETS = jnp.sin(3 * INPUTS), jnp.abs(INPUTS) * 2 - 1
SHAPES = {"first": (2, 16), "second": (17, 16), "last": (17, 1)}  # The last row of each is its bias.
WEIGHTS = {name: jm.Real(-2, 2, shape=shape) for name, shape in SHAPES.items()}


def predict(weights, inputs):
    layer = inputs[:, None]
    for name in ("first", "second"):
        layer = jnp.tanh(layer @ weights[name][:-1] + weights[name][-1:])
    return (layer @ weights["last"][:-1] + weights["last"][-1:])[:, 0]


def losses(weights):
    return [jnp.mean((predict(weights, INPUTS) - target) ** 2) for target in TARGETS]


problem = jm.Problem(losses, variables=WEIGHTS, objectives=["wave", "kink"])

if __name__ == "__main__":
    result = jm.minimize(problem, jm.with_gradients(jm.NSGA2()), key=0, max_evals=20_000)
    weights, (wave, kink) = jm.choose(result)
    print(f"Of {problem.n_var} weights, a balanced choice has the losses {wave:.3f} and {kink:.3f}.")
    print("Its first layer has the shape", weights["first"].shape)
