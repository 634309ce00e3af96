"""Tune a system's parameter by gradient ascent on the hypervolume of its own front."""

import jax
import jax.numpy as jnp
import optax

import jaxmoea as jm


def errors(setting, gain):
    """One setting serves two loads. A higher gain brings their best settings together, but adds noise to both."""
    noise = 0.1 * gain**2
    return jnp.sum(setting**2) + noise, (setting[0] - 1.7 / (1 + gain) ** 0.25) ** 2 + setting[1] ** 2 + noise


def front_volume(gain):
    problem = jm.Problem(errors, lower=[-2, -2], upper=[2, 2], args=gain)
    result = jm.minimize(problem, jm.NSGA2(pop_size=40), key=0, max_evals=1200)
    return result.hypervolume([4, 4])


optimizer = optax.sgd(0.2)


@jax.jit
def step(gain, state):
    volume, slope = jax.value_and_grad(front_volume)(gain)
    update, state = optimizer.update(-slope, state)
    return optax.apply_updates(gain, update), state, volume


gain = jnp.float32(2)
state, volumes = optimizer.init(gain), []
for _ in range(20):
    gain, state, volume = step(gain, state)
    volumes.append(float(volume))
print(f"The gain went from 2 to {gain:.2f}, and the hypervolume from {volumes[0]:.2f} to {volumes[-1]:.2f}")
