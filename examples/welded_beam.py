"""The welded beam (Deb and Sundar, 2006): the cheapest and stiffest cantilever that carries 6,000 lb."""

import jax.numpy as jnp

import jaxmoea as jm

LOAD, LENGTH = 6000.0, 14.0  # Pounds and inches.


def analyse(design):
    weld, seam, height, width = design["weld"], design["seam"], design["height"], design["width"]
    radius = jnp.hypot(seam, weld + height) / 2
    inertia = jnp.sqrt(2) * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
    direct, torsion = LOAD / (jnp.sqrt(2) * weld * seam), LOAD * (LENGTH + seam / 2) * radius / inertia
    return {
        "cost": 1.10471 * weld**2 * seam + 0.04811 * height * width * (LENGTH + seam),
        "deflection": 2.1952 / (height**3 * width),
        "shear": jnp.sqrt(direct**2 + torsion**2 + direct * torsion * seam / radius),
        "bending": 6 * LOAD * LENGTH / (width * height**2),
        "buckling load": 64746.022 * (1 - 0.0282346 * height) * height * width**3,
    }


problem = jm.Problem(
    analyse,
    variables={
        "weld": jm.Real(0.125, 5),
        "seam": jm.Real(0.1, 10),
        "height": jm.Real(0.1, 10),
        "width": jm.Real(0.125, 5),
    },
    objectives={"cost": "min", "deflection": "min"},
    limits={"shear": (None, 13_600), "bending": (None, 30_000), "buckling load": (LOAD, None)},
    allowed=lambda design: design["weld"] <= design["width"],
)

if __name__ == "__main__":
    result = jm.minimize(problem, jm.NSGA2(), key=0, max_evals=10_000)
    x, f = result.front()
    print(f"{len(f)} designs, from ${f[0, 0]:.2f} to ${f[-1, 0]:.2f}")
    affordable = jm.minimize(problem, jm.NSGA2(), key=0, max_evals=10_000, thresholds={"cost": 10})
    print(affordable.to_pandas().round(4))
