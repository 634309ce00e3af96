"""Problems that we did not write, as NumPy functions, and their split into those we tune on and those we report."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Settings are chosen on the first list of a pair alone. The second is only reported. This pair is for a hundred
# evaluations.
TUNED_ON = (
    *("RE21", "RE23", "RE25", "RE32", "RE34", "RE36", "RE41", "bnh", "osy", "tnk", "truss2d"),
    *("coco f3 n10 i1", "coco f13 n5 i1", "coco f23 n3 i1", "coco f43 n5 i1", "wfg4 n6 m2", "zzj5 n6"),
    *("dtlz2 n6 m2", "dtlz2 n7 m3", "zdt3 n6"),
)
REPORTED = (
    *("RE22", "RE24", "RE31", "RE33", "RE35", "RE37", "RE42", "srn", "welded_beam", "carside"),
    *("coco f8 n3 i2", "coco f18 n10 i2", "coco f28 n5 i2", "coco f38 n2 i2", "wfg7 n6 m2", "zzj2 n6"),
)
# This pair is for thousands.
LONG_TUNED_ON = (
    *("RE21", "RE34", "osy", "truss2d", "mw2 n15", "mw8 n15", "mw9 n15"),
    *("coco f9 n10 i1", "coco f24 n10 i1", "coco f55 n10 i1", "wfg1 n12 m2"),
    *("coco f3 n10 i1", "coco f13 n5 i1", "coco f33 n20 i1", "coco f41 n10 i1", "coco f46 n10 i1", "coco f53 n5 i1"),
    *("wfg4 n12 m2", "wfg6 n14 m3", "wfg9 n24 m2", "wfg5 n18 m5", "zzj5 n30", "zzj2 n30"),
)
LONG_REPORTED = (
    *("RE24", "RE33", "RE37", "RE42", "welded_beam", "carside", "mw3 n15"),
    *("coco f8 n5 i2", "coco f18 n10 i2", "coco f21 n10 i2", "coco f28 n20 i2", "coco f38 n10 i2", "coco f48 n5 i2"),
    *("wfg2 n24 m2", "wfg8 n14 m3", "wfg7 n18 m5", "zzj6 n30"),
)
# This pair has hard constraints. The problems are cmo's.
HARD_TUNED_ON = (
    *("cmo mw1", "cmo mw7", "cmo mw11", "cmo mw12", "cmo ctp7", "cmo cf2", "cmo cf6", "cmo lircmop2", "cmo lircmop4"),
    *("cmo lircmop6", "cmo lircmop8", "cmo lircmop9", "cmo lircmop11", "cmo dascmop2", "cmo dascmop3", "cmo dascmop4"),
)
HARD_REPORTED = (
    *(f"cmo mw{number}" for number in (2, 5, 6, 9, 10, 13)),
    *(f"cmo lircmop{number}" for number in (1, 3, 5, 7, 10, 13)),
    *(f"cmo dascmop{number}" for number in (1, 5, 7)),
)
OTHER_SUITES = (
    *("cmo c1dtlz3", "cmo c2dtlz2", "cmo c3dtlz4", "cmo dc1dtlz3", "cmo dc2dtlz1", "cmo dc3dtlz1"),
    *("cmo nctp1", "cmo nctp7", "cmo nctp13", "cmo cf3", "cmo cf5", "cmo cf9"),
)
ACTUATORS = ("modact cs1", "modact ct1", "modact cts1")
LISTED = {
    *TUNED_ON,
    *REPORTED,
    *LONG_TUNED_ON,
    *LONG_REPORTED,
    *HARD_TUNED_ON,
    *HARD_REPORTED,
    *OTHER_SUITES,
    *ACTUATORS,
}


class Outside(NamedTuple):
    """A problem whose `fn` takes designs `(k, n_var)` and returns `(f, g)`, minimised and feasible where g <= 0."""

    name: str
    fn: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    lower: np.ndarray
    upper: np.ndarray
    n_obj: int
    n_constraints: int = 0

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def sizes(self) -> str:
        """The numbers of variables, objectives and constraints, for a table."""
        return f"{self.n_var}, {self.n_obj}, {self.n_constraints}"


def row_by_row(name: str, row_fn: Callable[[np.ndarray], Any], lower: Any, upper: Any, n_obj: int) -> Outside:
    """Return a problem without constraints from a function of one design. A division by zero is a failure."""

    def one(x: np.ndarray) -> Any:
        try:
            return row_fn(x)
        except (ArithmeticError, ValueError):
            return [np.nan] * n_obj

    def fn(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.array([one(row) for row in x], float), np.zeros((len(x), 0))

    return Outside(name, fn, np.array(lower, float), np.array(upper, float), n_obj)


def _engineering(name: str) -> Outside:
    from jmetal.problem.multiobjective import re

    problem = getattr(re, name)()
    solution = problem.create_solution()

    def row_fn(x: np.ndarray) -> list[float]:
        solution.variables = x.tolist()
        return list(problem.evaluate(solution).objectives)

    return row_by_row(name, row_fn, problem.lower_bound, problem.upper_bound, problem.number_of_objectives())


def coco_suite(n_var: int, instance: int, functions: str = "1-55") -> Any:
    """Return COCO's bi-objective suite."""
    import cocoex

    return cocoex.Suite("bbob-biobj", f"instances: {instance}", f"dimensions: {n_var} function_indices: {functions}")


def _coco(name: str, f: int, n: int, i: int) -> Outside:
    suite = coco_suite(n, i, str(f))
    problem = suite[0]
    return row_by_row(name, lambda x, alive=suite: problem(x), [-5] * n, [5] * n, 2)


def _zzj(name: str, family: str, n: int) -> Outside:
    import jax

    import jaxmoea as jm

    with jax.enable_x64(True):
        problem = getattr(jm.problems, family)(n)

    def fn(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with jax.enable_x64(True):  # Padded, so that few batch sizes are compiled.
            f = problem.evaluate(np.pad(x, ((0, -len(x) % 100), (0, 0))))
        return np.asarray(f)[: len(x)], np.zeros((len(x), 0))

    return Outside(name, fn, problem.lower, problem.upper, problem.n_obj)


def _pymoo(name: str, family: str, n: int | None = None, m: int | None = None) -> Outside:
    from pymoo.problems import get_problem, multi

    sizes = {key: value for key, value in (("n_var", n), ("n_obj", m)) if value}
    return _of_pymoo(name, multi.SRN() if family == "srn" else get_problem(family, **sizes))


def cmo_problem(name: str) -> Any:
    """Return one of cmo's problems, such as "cmo mw2". They are pymoo's, and have their fronts."""
    from cmo.problems.factory import get_problem

    return get_problem(name.split()[1])


def _actuator(name: str) -> Outside:
    from modact.problems import get_problem

    problem = get_problem(name.split()[1])
    signs, n_obj = np.array([*(-np.array(problem.weights)), *problem.c_weights]), len(problem.weights)

    def fn(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = signs * np.array([np.concatenate(problem(row)) for row in x])
        return values[:, :n_obj], values[:, n_obj:]

    return Outside(name, fn, *map(np.array, problem.bounds()), n_obj, len(problem.c_weights))


def _of_pymoo(name: str, problem: Any) -> Outside:
    def fn(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            f, g = problem.evaluate(x, return_values_of=["F", "G"])
        return f, g

    lower, upper = np.array(problem.bounds(), float)
    return Outside(name, fn, lower, upper, problem.n_obj, problem.n_ieq_constr)


@functools.cache
def outside(name: str) -> Outside:
    """Return a problem by name: its family, and then any of n (variables), m (objectives), f and i (COCO's numbers)."""
    family, *words = name.split()
    if family == "cmo":
        return _of_pymoo(name, cmo_problem(name))
    if family == "modact":
        return _actuator(name)
    sizes = {word[0]: int(word[1:]) for word in words}
    if family.startswith("RE"):
        return _engineering(name)
    if family == "coco":
        return _coco(name, **sizes)
    return _zzj(name, family, **sizes) if family.startswith("zzj") else _pymoo(name, family, **sizes)


def feasible_values(f: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Return `f` with NaN in the rows that failed or are infeasible, which is how runs are scored."""
    return np.where((np.isfinite(f).all(axis=1) & (g <= 0).all(axis=1))[:, None], f, np.nan)
