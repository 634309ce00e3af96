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
    """Return the body's acceleration and the swing of the tyre's load, and the travel."""
    spring, hardening, bump_damping, rebound_damping, tyre, tyre_damping = design.values()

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
    return {COMFORT: strut / BODY, GRIP: load / 1000, "travel (cm)": 100 * np.abs(states[1] - states[0]).max()}


COMFORT, GRIP = "body acceleration (m/s²)", "swing of the tyre's load (kN)"
variables = {
    "spring": jm.Real(1e4, 6e4),
    "hardening": jm.Real(0, 3),
    "bump damping": jm.Real(200, 6000),
    "rebound damping": jm.Real(200, 6000),
    "tyre": jm.Real(1.5e5, 3e5),
    "tyre damping": jm.Real(0, 300),
}
problem = jm.BlackBox(simulate, variables=variables, objectives=[COMFORT, GRIP], limits={"travel (cm)": (None, 5)})

if __name__ == "__main__":
    result = jm.minimize(problem, key=0, max_evals=60)
    x, f = result.front()
    print(f"{len(f)} designs, from {f[0, 0]:.2f} m/s² at {f[0, 1]:.2f} kN to {f[-1, 0]:.2f} m/s² at {f[-1, 1]:.2f} kN")
