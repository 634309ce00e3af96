"""One model of a controller's front for any mass, and its derivative by that mass."""

import jax
import jax.numpy as jnp

import jaxmoea as jm

GAINS = {"p": jm.Real(0.5, 8, log=True), "d": jm.Real(0.1, 100, log=True)}
STEP, N_STEPS = 0.02, 1000


def costs(gains, mass):
    """A mass starts one metre from its target. Return the integrals of its squared error and of the squared force."""

    def step(state, _):
        position, speed = state
        speed = (speed - STEP * gains["p"] * position / mass) / (1 + STEP * gains["d"] / mass)
        force = gains["p"] * position + gains["d"] * speed
        return (position + STEP * speed, speed), jnp.array([position**2, force**2])

    error, effort = STEP * jnp.sum(jax.lax.scan(step, (1.0, 0.0), length=N_STEPS)[1], axis=0)
    return {"error": error, "effort": effort}


def draw_mass(key):
    return jax.random.uniform(key, minval=0.5, maxval=2)


problem = jm.Problem(costs, variables=GAINS, objectives=["error", "effort"], args=1.0)

if __name__ == "__main__":
    model = jm.learn_front(problem, key=0, max_evals=200_000, draw_args=draw_mass)
    print(f"More descent would gain {model.error:.2%} of the front's ranges.")
    balanced = jnp.array([0.5, 0.5])
    for mass in (0.6, 1.0, 1.8):
        gains = model(balanced, mass)
        ratio = gains["d"] / (2 * (gains["p"] * mass) ** 0.5)
        print(f"For {mass} kg: p = {gains['p']:.2f} and d = {gains['d']:.2f}, a damping ratio of {ratio:.2f}.")

    def best_error(mass):
        return costs(model(balanced, mass), mass)["error"]

    slope = jax.grad(best_error)(1.0)
    print(f"At 1 kg, the balanced error of {best_error(1.0):.3f} grows by {slope:.3f} for each kg.")
