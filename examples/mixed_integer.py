"""A compression spring with a whole number of coils: least wire against least stress, under three constraints."""

import jax.numpy as jnp

import jaxmoea as jm

LOAD, SHEAR_MODULUS = 4000.0, 79e3  # Newtons, millimetres and megapascals.


def volume_and_stress(x):
    coils, wire, diameter = x
    index = diameter / wire
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    return jnp.pi**2 / 4 * wire**2 * diameter * (coils + 2), 8 * wahl * LOAD * diameter / (jnp.pi * wire**3)


def limits(x):
    """It must travel 30 mm, be windable, and fit in 350 mm."""
    coils, wire, diameter = x
    travel = 8 * LOAD * diameter**3 * coils / (SHEAR_MODULUS * wire**4)
    return 1 - travel / 30, 1 - diameter / (3 * wire), (travel + 1.05 * (coils + 2) * wire) / 350 - 1


problem = jm.Problem(
    volume_and_stress,
    lower=[2, 2, 15],
    upper=[40, 20, 80],
    constraints=limits,
    integer=[True, False, False],
    log_scale=[False, True, False],
)
x, f = jm.minimize(problem, jm.NSGA2(pop_size=40), key=0, max_evals=4000).front()
print("coils  wire  diameter  volume (cm3)  stress (MPa)")
for (coils, wire, diameter), (volume, stress) in zip(x[::5], f[::5], strict=True):
    print(f"{coils:5.0f} {wire:5.1f} {diameter:9.1f} {volume / 1000:13.1f} {stress:13.0f}")
