"""Train a hovercraft's policy on random episodes, for every trade-off between tracking and fuel, from several seeds."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxmoea as jm

N_STEPS, SECONDS_A_STEP = 40, 0.1
SHAPES = {"hidden": (7, 32), "thrust": (33, 2)}  # The last row of each is its bias.
WEIGHTS = {name: jm.Real(-1, 1, shape=shape) for name, shape in SHAPES.items()}


def act(weights, observation):
    hidden = jnp.tanh(observation @ weights["hidden"][:-1] + weights["hidden"][-1])
    return jnp.tanh((hidden @ weights["thrust"][:-1] + weights["thrust"][-1]) / 4)


def episode(weights, key):
    """Start anywhere, in any wind and with gusts. Return the mean distance from the buoy, and the mean power."""
    draws = jax.random.normal(key, (N_STEPS + 3, 2))
    position, velocity, wind = draws[0], 0.5 * draws[1], draws[2]

    def step(state, gust):
        position, velocity = state
        thrust = act(weights, jnp.concatenate([position, velocity, wind]))
        velocity += SECONDS_A_STEP * (3 * thrust + 0.5 * (wind - velocity) + gust)
        position += SECONDS_A_STEP * velocity
        return (position, velocity), jnp.array([jnp.linalg.norm(position), thrust @ thrust])

    return jax.lax.scan(step, (position, velocity), draws[3:])[1].mean(axis=0)


problem = jm.Problem(episode, variables=WEIGHTS, objectives=["distance", "fuel"], stochastic=True)
WORST = {"distance": 3.0, "fuel": 1.0}
SEARCH = jm.with_resampling(jm.with_gradients(jm.Adaptive()))  # If JAX cannot differentiate an episode, name none.

if __name__ == "__main__":
    runs = jm.sweep(problem, SEARCH, key=0, n_seeds=4, max_evals=10_000, history=20, history_designs=False)
    fresh = jm.reevaluate(problem, runs, n=100)
    claimed, tested = np.asarray(runs.hypervolume(WORST)), np.asarray(fresh.hypervolume(WORST))
    print(runs[0])
    print(f"With {problem.n_var} weights, the runs claim the hypervolumes {claimed.round(2)}.")
    print(f"On fresh episodes they have {tested.round(2)}.")
