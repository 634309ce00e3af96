"""The same algorithms in genoxide, pymoo, pygmo and NumPy. Each function returns the objectives of one run."""

import functools
from typing import Any

import numpy as np

from jaxmoea.pareto.weights import directions
from tests.oracles import modelling


def pymoo_algorithm(name: str, n_obj: int, size: int) -> Any:
    """Return pymoo's algorithm with our operators' settings. Like ours, it does not look for duplicates."""
    from pymoo.algorithms.moo import moead, nsga2, nsga3, rvea, sms, spea2
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM

    def operators(eta: float, prob: float) -> dict[str, Any]:
        return {"crossover": SBX(eta=eta, prob=prob), "mutation": PM(eta=20, prob=1.0)}

    def rays() -> np.ndarray:
        return np.array(directions(n_obj, size))

    keeps_duplicates = {"eliminate_duplicates": False}
    return {
        "NSGA-II": lambda: nsga2.NSGA2(size, **operators(15, 0.9), **keeps_duplicates),
        # A survival object of its own, since the default one carries its normalisation from run to run.
        "SPEA2": lambda: spea2.SPEA2(
            size, survival=spea2.SPEA2Survival(normalize=True), **operators(15, 0.9), **keeps_duplicates
        ),
        "SMS-EMOA": lambda: sms.SMSEMOA(size, **operators(20, 1), **keeps_duplicates),
        "SMS-EMOA, one child a step": lambda: sms.SMSEMOA(size, n_offsprings=1, **operators(20, 1), **keeps_duplicates),
        "MOEA/D": lambda: moead.MOEAD(rays(), **operators(20, 1)),
        "NSGA-III": lambda: nsga3.NSGA3(rays(), **operators(30, 1), **keeps_duplicates),
        "RVEA": lambda: rvea.RVEA(rays(), **operators(30, 1), **keeps_duplicates),
    }[name]()


def pymoo_problem(problem: Any) -> Any:
    """Return pymoo's own version of one of our benchmarks."""
    from pymoo.problems import get_problem

    sizes = {"n_obj": problem.n_obj} if problem.name.startswith("DTLZ") else {}
    return get_problem(problem.name.lower(), n_var=problem.n_var, **sizes)


def run_pymoo(name: str, problem: Any, size: int, max_evals: int, seed: int) -> np.ndarray:
    """Run pymoo."""
    from pymoo.optimize import minimize

    algorithm = pymoo_algorithm(name, problem.n_obj, size)
    end = ("n_gen", max_evals // size) if name == "RVEA" else ("n_eval", max_evals)
    return minimize(pymoo_problem(problem), algorithm, end, seed=seed).pop.get("F")


def run_genoxide(name: str, problem: Any, size: int, max_evals: int, seed: int) -> np.ndarray:
    """Run genoxide in its fastest form: on its Rust version of the problem, and with no search for duplicates."""
    import genoxide as gx

    n_obj, rays = problem.n_obj, np.array(directions(problem.n_obj, size))
    sizes = {"objectives": n_obj} if problem.name.startswith("DTLZ") else {}
    task = getattr(gx.problems, problem.name.capitalize())(variables=problem.n_var, **sizes)
    members = {"population_size": size, "eliminate_duplicates": False}
    kind, eta, prob, options = {
        "NSGA-II": (gx.Nsga2, 15, 0.9, members),
        "SPEA2": (gx.Spea2, 15, 0.9, members),
        "SMS-EMOA": (gx.SmsEmoa, 20, 1, members | {"offspring": 1}),
        "MOEA/D": (gx.Moead, 20, 1, {"weights": rays, "decomposition": gx.Pbi() if n_obj > 2 else gx.Tchebycheff()}),
        "NSGA-III": (gx.Nsga3, 30, 1, members | {"reference_directions": rays}),
    }[name]
    algorithm = kind(
        task.genome,
        objectives=["minimize"] * n_obj,
        crossover=gx.SimulatedBinaryCrossover(eta),
        crossover_rate=prob,
        mutation=gx.PolynomialMutation(20, rate=1 / problem.n_var),
        seed=seed,
        **options,
    )
    return algorithm.run(task, evaluations=max_evals).front_objectives


def run_pygmo(name: str, problem: Any, size: int, max_evals: int, seed: int) -> np.ndarray:
    """Run pygmo, on its C++ version of the problem."""
    import pygmo

    number, generations = int(problem.name[-1]), max_evals // size - 1
    task = pygmo.zdt(number, problem.n_var) if problem.n_obj == 2 else pygmo.dtlz(number, problem.n_var, problem.n_obj)
    if name == "NSGA-II":
        algorithm = pygmo.nsga2(generations, cr=0.9, eta_c=15, m=1 / problem.n_var, eta_m=20, seed=seed)
    else:
        algorithm = pygmo.moead(generations, seed=seed)
    return pygmo.algorithm(algorithm).evolve(pygmo.population(task, size, seed=seed)).get_f()


def run_numpy(name: str, problem: Any, size: int, max_evals: int, seed: int) -> np.ndarray:
    """Run the tests' NumPy oracle."""
    fn = functools.partial(modelling.zzj, k=int(problem.name[3:]))
    if name == "AM-MEDA":
        return modelling.ammeda(fn, problem.n_var, max_evals, seed, size)
    return modelling.rmmeda(fn, problem.n_var, max_evals, seed, size, cps="CPS" in name, pfvo="PFVO" in name)


PEERS = {"genoxide": run_genoxide, "pymoo": run_pymoo, "pygmo": run_pygmo, "NumPy": run_numpy}
