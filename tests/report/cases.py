"""Runs that a report must read well for."""

import warnings

import numpy as np

import jaxmoea as jm
from tests.support import RandomSearch

NASTY = "</script><img src=x onerror=alert(1)>"


def simulate(design):
    if design["height"] > 9:
        raise RuntimeError(f"the mesh broke {NASTY}")
    strength = (
        {"steel": 3, "=alloy": 2, NASTY: 1}[design["material"]]
        * design["height"] ** 2
        * (1 + (design["ribs"] or 0) / 8)
    )
    mass = design["height"] * design["width"] * (2 + (design["material"] == "steel")) + (design["ribs"] or 0)
    return {
        "mass <kg>": mass,
        "life": strength * design["width"] ** 0.5,
        "stress": 2000 / strength,
        "folder": "=runs/1",
    }


def beam(**options):
    variables = {"height": jm.Real(1, 10), "width": jm.Real(0.5, 3), "material": jm.Choice(["steel", "=alloy", NASTY])}
    variables["ribs"] = jm.Integer(0, 4, when={"material": ["steel", "=alloy"]})
    objectives = {"mass <kg>": "min", "life": "max"}
    box = jm.BlackBox(
        simulate, variables=variables, objectives=objectives, limits={"stress": (None, 100)}, name=f"Beam {NASTY}"
    )
    with warnings.catch_warnings(action="ignore"):
        return jm.minimize(box, jm.NSGA2(30), key=0, max_evals=120, thresholds={"mass <kg>": 45}, **options)


def told(x, f, g=None, **options):
    lab = jm.Optimizer(
        options.pop("algorithm", RandomSearch(8)),
        [0] * x.shape[1],
        1,
        f.shape[1],
        int(g is not None),
        max_evals=9,
        **options,
    )
    lab.add(x, f, g)
    return lab


def large():
    """It has 10 objectives and 200 variables."""
    x = np.random.default_rng(0).random((30, 200))
    return told(x, x[:, :10] + x[:, 10:20] ** 2)


def infeasible():
    x = np.random.default_rng(0).random((8, 2))
    return told(x, x, 1 + x[:, 0])


def noisy():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((30, 2)), 2, axis=0)
    f = np.column_stack([x[:, 0], 1 - x[:, 0] ** 0.5 + x[:, 1] / 3]) + 0.1 * rng.normal(size=(60, 2))
    return told(x, f, noisy=True, algorithm=jm.with_resampling(jm.NSGA2(8), n_remembered=64))


def study():
    problems = {"ZDT1": jm.problems.zdt1(n_var=3), NASTY: jm.problems.dtlz2(n_var=4, n_obj=3)}
    algorithms = {
        "SBX 2": jm.NSGA2(12, jm.operators.SBX(eta=2)),
        "<b>SBX</b> 50": jm.NSGA2(12, jm.operators.SBX(eta=50)),
    }
    return jm.compare(problems, algorithms, key=0, n_seeds=7, max_evals=240, history=8)


def sweep():
    return study().results["ZDT1"]["SBX 2"]
