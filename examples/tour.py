"""Visit 30 towns and come home: the shortest way against the least climbing."""

import jax.numpy as jnp
import numpy as np

import jaxmoea as jm

rng = np.random.default_rng(0)
towns = {"place": rng.uniform(0, 100, (30, 2)), "height": rng.uniform(0, 800, 30)}  # Kilometres and metres.


def effort(route, towns):
    here, there = route, jnp.roll(route, -1)
    distances = jnp.linalg.norm(towns["place"][there] - towns["place"][here], axis=1)
    return distances.sum(), jnp.maximum(towns["height"][there] - towns["height"][here], 0).sum()


problem = jm.Problem(effort, variables=jm.Permutation(30), objectives=["length", "climb"], args=towns)
result = jm.minimize(problem, key=0, max_evals=20_000)
routes, f = result.front()
print(f"The shortest tour is {f[0, 0]:.0f} km, with {f[0, 1]:.0f} m of climbing:", routes[0])
print(f"The flattest is {f[-1, 0]:.0f} km, with {f[-1, 1]:.0f} m:", routes[-1])
