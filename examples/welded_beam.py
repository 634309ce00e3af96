"""The welded beam (Deb and Sundar, 2006): the cheapest and stiffest cantilever that carries 6,000 lb."""

import jax.numpy as jnp

import jaxmoea as jm

LOAD, LENGTH = 6000.0, 14.0  # Pounds and inches.


def cost_and_deflection(x):
    weld, seam, height, width = x
    return 1.10471 * weld**2 * seam + 0.04811 * height * width * (LENGTH + seam), 2.1952 / (height**3 * width)


def limits(x):
    """Shear in the weld, bending in the beam, a weld no thicker than the beam, and buckling. Each must be <= 0."""
    weld, seam, height, width = x
    radius = jnp.hypot(seam, weld + height) / 2
    inertia = jnp.sqrt(2) * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
    direct, torsion = LOAD / (jnp.sqrt(2) * weld * seam), LOAD * (LENGTH + seam / 2) * radius / inertia
    shear = jnp.sqrt(direct**2 + torsion**2 + direct * torsion * seam / radius)
    bending = 6 * LOAD * LENGTH / (width * height**2)
    buckling_load = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    return shear / 13_600 - 1, bending / 30_000 - 1, weld - width, 1 - buckling_load / LOAD


problem = jm.Problem(cost_and_deflection, lower=[0.125, 0.1, 0.1, 0.125], upper=[5, 10, 10, 5], constraints=limits)

if __name__ == "__main__":
    result = jm.minimize(problem, jm.NSGA2(), key=0, max_evals=10_000)
    x, f = result.front()
    print(f"{len(x)} designs, from ${f[0, 0]:.2f} to ${f[-1, 0]:.2f}")
    design, (cost, deflection) = jm.choose(result)
    print(f"The knee is {design.round(2)}: ${cost:.2f}, bending by {deflection:.5f} in")
