"""Size a heat spreader, mass against the chip's temperature, with a coarse mesh and a fine one."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import jaxmoea as jm

METALS = {"aluminium": (200, 2700), "copper": (390, 8900)}  # Conductivity in W/(m K), and density in kg/m^3.
POWER, CHIP, COOLING = 20, 0.012, 60  # In W; the chip's radius in m; and W/(m^2 K) on each face.


def simulate(design, n_cells):
    """Solve for the temperature in a quarter of a plate that thins out from the chip, by finite differences."""
    conductivity, density = METALS[design["metal"]]
    dx, dy = design["length"] / 2 / n_cells, design["width"] / 2 / n_cells
    x, y = np.meshgrid((np.arange(n_cells) + 0.5) * dx, (np.arange(n_cells) + 0.5) * dy, indexing="ij")
    outwards = np.hypot(x / design["length"], y / design["width"]) * 2**0.5
    thickness = design["thickness"] * (design["rim"] + (1 - design["rim"]) * (1 - outwards) ** design["taper"]).ravel()

    step, same = sparse.diags([-1.0, 1.0], [0, 1], (n_cells - 1, n_cells)), sparse.identity(n_cells)
    matrix = 2 * COOLING * dx * dy * sparse.identity(n_cells**2)
    for difference, aspect in ((sparse.kron(step, same), dy / dx), (sparse.kron(same, step), dx / dy)):
        between = abs(difference) @ thickness / 2
        matrix += difference.T @ sparse.diags(conductivity * between * aspect) @ difference
    heat = np.exp(-(x**2 + y**2) / CHIP**2).ravel()
    rise = spsolve(matrix.tocsc(), POWER / 4 * heat / heat.sum())
    return {"grams": 4000 * density * dx * dy * thickness.sum(), "rise": rise.max()}


variables = {
    "length": jm.Real(0.04, 0.2),
    "width": jm.Real(0.04, 0.12),
    "thickness": jm.Real(0.0005, 0.006, log=True),
    "rim": jm.Real(0.1, 1),
    "taper": jm.Real(0.5, 4),
    "metal": jm.Choice(list(METALS)),
}
options = {"variables": variables, "objectives": {"grams": "min", "rise": "min"}}
WORST = {"grams": 300, "rise": 60}

if __name__ == "__main__":
    both = jm.BlackBox(simulate, **options, fidelities={6: 1, 120: 20})  # Cells along a side: their cost.
    result = jm.minimize(both, key=0, max_evals=20)
    print(result)
    print(result.evaluations.to_pandas().groupby("fidelity").seconds.agg(["count", "mean"]))

    fine = jm.minimize(jm.BlackBox(lambda design: simulate(design, 120), **options), key=0, max_evals=20)
    print(
        f"The hypervolume is {result.hypervolume(WORST):.0f}, and {fine.hypervolume(WORST):.0f} on the fine mesh alone."
    )
