"""A pymoo problem as a black box."""

from typing import Any

import numpy as np

from jaxmoea.base.extras import need
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.variables.choices import Choice
from jaxmoea.variables.kind import Variable
from jaxmoea.variables.numeric import Binary, Integer, Real


def _variable(name: str, theirs: Any) -> Variable:
    kinds = need("pymoo.core.variable", "pymoo")
    if isinstance(theirs, kinds.Binary | kinds.Choice):
        return Binary() if isinstance(theirs, kinds.Binary) else Choice(theirs.options)
    if not isinstance(theirs, kinds.Real | kinds.Integer) or None in theirs.bounds:
        raise ValueError(f"The variable {name!r} must be a Binary, a Choice, or a Real or Integer with bounds=.")
    return (Integer if isinstance(theirs, kinds.Integer) else Real)(*theirs.bounds)


class _Evaluate:
    """Takes a design or a batch, and returns what a black box must."""

    def __init__(self, problem: Any, dtype: Any) -> None:
        self._problem, self._dtype = problem, dtype

    def _designs(self, x: Any) -> np.ndarray:
        if not isinstance(x, dict):
            return np.atleast_2d(x).astype(self._dtype)
        is_batch = all(isinstance(column, np.ndarray) and column.ndim for column in x.values())
        rows = zip(*(column.tolist() for column in x.values()), strict=True) if is_batch else [x.values()]
        return np.array([dict(zip(x, row, strict=True)) for row in rows], object)

    def __call__(self, x: Any) -> Any:
        problem = self._problem
        f, g, h = problem.evaluate(self._designs(x), return_values_of=["F", "G", "H"])
        return (f, g, h) if problem.n_eq_constr else (f, g) if problem.n_ieq_constr else f


def _may_be_an_order(problem: Any) -> bool:
    n = problem.n_var
    return bool(n > 3 and np.all(problem.xl == 0) and any(np.all(problem.xu == last) for last in (n - 1, n)))


def from_pymoo(problem: Any, **options: Any) -> BlackBox:
    """Return a pymoo problem as a `BlackBox`, with its bounds, constraints and kinds of variable.

    A problem with `vars` has designs that are dicts. With `vtype=int` or `bool`, all variables are such. pymoo
    declares a tour as such integers too, so give it `variables=jm.Permutation(n)`.

    Args:
        problem: A `Problem` or an `ElementwiseProblem`.
        options: Any of `BlackBox`'s, such as `workers`, `noisy` or `objectives`.
    """
    if not isinstance(problem, need("pymoo.core.problem", "pymoo").Problem):
        raise TypeError(f"problem must be one of pymoo's, such as get_problem('zdt1'), but got {problem!r}.")
    kind = np.dtype(problem.vtype or float).kind
    has_vars = getattr(problem, "vars", None) is not None
    if "variables" in options:
        space: dict[str, Any] = {}
    elif has_vars:
        space = {"variables": {name: _variable(name, own) for name, own in problem.vars.items()}}
    elif kind == "b":
        space = {"variables": Binary(problem.n_var)}
    elif problem.xl is None or problem.xu is None:
        raise ValueError("problem has no bounds. Give it xl= and xu=.")
    elif kind in "iu" and "integer" not in options and _may_be_an_order(problem):
        raise ValueError(
            f"problem has {problem.n_var} integers from 0 to about that, as pymoo declares a tour or a schedule. If "
            f"each must occur once, pass variables=jm.Permutation({problem.n_var}). If not, pass integer=True."
        )
    else:
        space = {"lower": problem.xl, "upper": problem.xu, "integer": kind in "iu"}
    sizes = {"n_obj": problem.n_obj, "n_constraints": problem.n_ieq_constr, "n_equalities": problem.n_eq_constr}
    has_runner = not isinstance(
        problem.elementwise_runner, need("pymoo.core.problem", "pymoo").LoopedElementwiseEvaluation
    )
    usual = {"name": problem.name(), "vectorized": has_runner if problem.elementwise else not has_vars}
    return BlackBox(
        _Evaluate(problem, {"b": bool, "i": int, "u": int}.get(kind, float)), **space | sizes | usual | options
    )
