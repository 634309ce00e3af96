"""A search inside a training loop. While a network learns, it follows the best ways to prune that network."""

import jax
import jax.numpy as jnp
import optax

import jaxmoea as jm

INPUTS = jax.random.uniform(jax.random.key(0), (256, 2), minval=-1, maxval=1)
TARGETS = jnp.sin(3 * INPUTS[:, 0]) * INPUTS[:, 1]
N_UNITS, N_EPOCHS, N_UPDATES, N_STEPS = 24, 15, 100, 20


def loss(network, kept=1):
    hidden = jnp.tanh(INPUTS @ network["first"] + network["bias"])
    return jnp.mean(((hidden * kept) @ network["last"] - TARGETS) ** 2)


def costs(kept, network):
    return {"loss": loss(network, kept), "units": jnp.sum(kept)}


keys = jax.random.split(jax.random.key(1))
network = {
    "first": jax.random.normal(keys[0], (2, N_UNITS)),
    "bias": jax.random.normal(keys[1], (N_UNITS,)),
    "last": jnp.zeros(N_UNITS),
}
problem = jm.Problem(costs, variables=jm.Binary(shape=N_UNITS), objectives=["loss", "units"], args=network)
search, optimizer = jm.Search(problem, jm.NSGA2(40), max_evals=15_000), optax.adam(0.02)


def update(carry, _):
    network, memory = carry
    gradient = jax.grad(lambda own: loss(own) + 0.002 * jnp.sum(jnp.abs(own["last"])))(network)
    change, memory = optimizer.update(gradient, memory)
    return (optax.apply_updates(network, change), memory), None


def epoch(carry, _):
    network, memory, state = carry
    (network, memory), _ = jax.lax.scan(update, (network, memory), length=N_UPDATES)
    state = jax.lax.fori_loop(0, N_STEPS, lambda _, state: search.step(state, args=network), state)
    return (network, memory, state), search.result(state)


if __name__ == "__main__":
    start = network, optimizer.init(network), search.init(0)
    (network, _, state), fronts = jax.lax.scan(epoch, start, length=N_EPOCHS)
    table = fronts.to_pandas(axes={"epoch": None})
    print(
        "The least loss with at most 8 units, by epoch:",
        table.query("units <= 8").groupby("epoch").loss.min(),
        sep="\n",
    )
    print(fronts[-1])
