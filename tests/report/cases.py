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


def crowded():
    """A front of 25 rows, and 3,000 dominated ones just behind them."""
    rng = np.random.default_rng(0)
    front = np.column_stack([np.linspace(0, 1, 25), np.linspace(1, 0, 25)])
    f = np.vstack([front, np.repeat(front, 120, axis=0) + rng.uniform(1e-4, 0.02, (3000, 2))])
    return told(rng.random((len(f), 2)), f)


LONG_NAMES = [f"thickness_of_the_outer_wall_of_the_{end}" for end in ("inlet", "outlet")]
SIZES, TRIMS = ["small", "medium", "large", "huge"], [10, -1, "auto", 2]


def named():
    """A compiled run in float32, with long names, a logarithmic variable, and options in an order of their own."""
    variables = dict(zip(LONG_NAMES, [jm.Real(0, 1), jm.Real(1e-4, 1, log=True)], strict=True))
    variables |= {"size": jm.Ordered(SIZES), "trim": jm.Choice(TRIMS)}
    problem = jm.Problem(
        lambda d: (d[LONG_NAMES[0]] / 3, d[LONG_NAMES[1]] + d["size"] / 7), variables=variables, name="Nozzle"
    )
    return jm.minimize(problem, RandomSearch(64), key=0, max_evals=64)


def levels():
    def plate(x, mesh):
        return x[0], 1 - x[0] ** 0.5 + x[1] + {"coarse": 0.1, "fine": 0}[mesh]

    box = jm.BlackBox(plate, [0, 0], 1, fidelities={"coarse": 1, "fine": 20}, name="Plate")
    return jm.minimize(box, key=0, max_evals=15)


LABELS = [f"NSGA-II, as the second edition of the handbook has it, variant {i}" for i in range(10)]


def wide_study():
    """Ten algorithms, and an even number of seeds. Few designs are feasible in one problem, and none in another."""
    shares = {"Open": 1.0, "Narrow": 0.03, "Closed": -1.0}
    problems = {
        name: jm.Problem(lambda x, _: x[:2], [0] * 3, 1, args=share, constraints=lambda x, share: x[2] - share)
        for name, share in shares.items()
    }
    with warnings.catch_warnings(action="ignore"):
        algorithms = {label: jm.NSGA2(8, jm.operators.SBX(eta=2.0**i)) for i, label in enumerate(LABELS)}
        return jm.compare(problems, algorithms, key=0, n_seeds=6, max_evals=24, history=3)
