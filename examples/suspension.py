"""Tune a car's suspension with 60 runs of a simulator that is not JAX code: comfort against grip, over a bump."""

import numpy as np
from scipy.integrate import odeint

import jaxmoea as jm

BODY, WHEEL = 320.0, 40.0  # The kilograms of a quarter of the car.
TIMES = np.linspace(0, 1.2, 241)


def road(t):
    """A bump 5 cm high, passed in a tenth of a second."""
    return 0.025 * (1 - np.cos(20 * np.pi * t)) * (t < 0.1)


def simulate(design):
    """Return the body's acceleration and the swing of the tyre's load; and by how much the travel exceeds 5 cm."""
    spring, hardening, bump_damping, rebound_damping, tyre, tyre_damping = design

    def forces(state, t):
        body, wheel, body_speed, wheel_speed = state
        squeeze, speed = wheel - body, wheel_speed - body_speed
        damping = rebound_damping + (bump_damping - rebound_damping) * (speed > 0)
        strut = spring * squeeze * (1 + hardening * (squeeze / 0.05) ** 2) + damping * speed
        return strut, tyre * (road(t) - wheel) - tyre_damping * wheel_speed

    def motion(state, t):
        strut, load = forces(state, t)
        return state[2], state[3], strut / BODY, (load - strut) / WHEEL

    states = odeint(motion, np.zeros(4), TIMES, rtol=1e-5, atol=1e-6).T
    strut, load = np.sqrt(np.mean(np.square(forces(states, TIMES)), axis=1))
    return [strut / BODY, load / 1000], [np.abs(states[1] - states[0]).max() - 0.05]


NAMES = ["body acceleration (m/s²)", "swing of the tyre's load (kN)"]
problem = jm.BlackBox(
    simulate, lower=[1e4, 0, 200, 200, 1.5e5, 0], upper=[6e4, 3, 6000, 6000, 3e5, 300], n_obj=2, n_constraints=1
)

if __name__ == "__main__":
    result = jm.minimize(problem, key=0, max_evals=60)
    x, f = result.front()
    print(f"{len(x)} designs, from {f[0, 0]:.2f} m/s² at {f[0, 1]:.2f} kN to {f[-1, 0]:.2f} m/s² at {f[-1, 1]:.2f} kN")
