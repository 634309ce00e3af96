"""Tune a PID controller on an ODE, and ask what a change of the plant would do to the whole front. It needs diffrax."""

import diffrax
import jax
import jax.numpy as jnp

import jaxmoea as jm

GAINS = {"p": jm.Real(0.1, 30, log=True), "i": jm.Real(0.05, 10, log=True), "d": jm.Real(0.01, 5, log=True)}
TIMES = jnp.linspace(0, 10, 101)


def response(gains, damping):
    """Return the positions and forces of a mass on a spring after a step in its target. The drive lags by 0.2 s."""

    def rates(t, state, _):
        position, speed, force, summed_error = state
        command = gains["p"] * (1 - position) + gains["i"] * summed_error - gains["d"] * speed
        return jnp.array([speed, force - damping * speed - position, (command - force) / 0.2, 1 - position])

    solution = diffrax.diffeqsolve(
        *(diffrax.ODETerm(rates), diffrax.Tsit5(), 0, 10, 0.05, jnp.zeros(4)),
        saveat=diffrax.SaveAt(ts=TIMES),
        stepsize_controller=diffrax.PIDController(rtol=1e-4, atol=1e-5),
        max_steps=64,
        throw=False,
    )
    # A solve that ran out of steps returns what it has. NaN marks the design as failed, and keeps it out of the front.
    states = jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys, jnp.nan)
    return states[:, 0], states[:, 2]


def costs(gains, damping):
    position, force = response(gains, damping)
    return {"error": 10 * jnp.mean((1 - position) ** 2), "effort": jnp.mean(force**2)}


def overshoot(gains, damping):
    return jnp.max(response(gains, damping)[0]) - 1.02


def front_volume(damping, key=0):
    problem = jm.Problem(costs, variables=GAINS, objectives=["error", "effort"], constraints=overshoot, args=damping)
    result = jm.minimize(problem, jm.NSGA2(60), key=key, max_evals=6000)
    return result.hypervolume([4, 2]), result


if __name__ == "__main__":
    (volume, result), slope = jax.jit(jax.value_and_grad(front_volume, has_aux=True))(0.5)
    print(result)
    print(f"The hypervolume is {volume:.3f}, and it changes by {slope:+.3f} for each unit of damping.")
