"""pymoo's problems as black boxes."""

import numpy as np
import pytest
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.problems import get_problem

import jaxmoea as jm
from tests.support import RandomSearch


def search(problem):
    return jm.minimize(jm.integrations.from_pymoo(problem), RandomSearch(10), key=0, max_evals=30).evaluations


@pytest.mark.parametrize("name", ["welded_beam", "g5"])
def test_values_and_constraints_are_pymoos(name):
    rows = search(theirs := get_problem(name))
    for ours, expected in zip(
        (rows.f, rows.g, rows.h), theirs.evaluate(rows.x, return_values_of=["F", "G", "H"]), strict=True
    ):
        np.testing.assert_allclose(ours, expected)
    assert ((rows.x >= theirs.xl) & (rows.x <= theirs.xu)).all()


class Mixed(ElementwiseProblem):
    def __init__(self, **more):
        kinds = {
            "on": variable.Binary(),
            "how": variable.Choice(options=["add", "negate"]),
            "n": variable.Integer(bounds=(0, 9)),
        }
        super().__init__(vars=kinds | {"z": variable.Real(bounds=(0, 5))} | more, n_obj=2, n_ieq_constr=1)

    def _evaluate(self, x, out):
        assert (type(x["on"]), type(x["n"])) == (bool, int)
        out["F"], out["G"] = [x["z"] + x["on"], x["n"] * (1 if x["how"] == "add" else -1)], x["z"] - 4


@pytest.mark.slow
def test_mixed_variables():
    rows = search(Mixed()).to_pandas()
    assert (
        rows.eval("f0 == z + on and g0 == z - 4").all()
        and (rows.f1 == rows.n * rows.how.map({"add": 1, "negate": -1})).all()
    )
    with pytest.raises(ValueError, match="'free' must be"):
        jm.integrations.from_pymoo(Mixed(free=variable.Real()))
    with pytest.raises(TypeError, match="one of pymoo's"):
        jm.integrations.from_pymoo("zdt1")


@pytest.mark.parametrize("kind", [int, bool])
@pytest.mark.slow
def test_all_variables_may_be_of_one_discrete_kind(kind):
    class Counting(Problem):
        def _evaluate(self, x, out):
            assert x.dtype == kind
            out["F"] = np.column_stack([x.sum(axis=1), -1.0 * x[:, 0]])

    rows = search(Counting(n_var=8, n_obj=2, xl=0, xu=1 if kind is bool else 5, vtype=kind))
    np.testing.assert_array_equal(rows.f[:, 0], rows.x.sum(axis=1))


def test_a_tour_needs_a_permutation():
    from pymoo.problems.single.traveling_salesman import create_random_tsp_problem

    tour = create_random_tsp_problem(6, 100, seed=1)
    with pytest.raises(ValueError, match=r"variables=jm.Permutation\(6\)"):
        jm.integrations.from_pymoo(tour)
    rows = jm.minimize(
        jm.integrations.from_pymoo(tour, variables=jm.Permutation(6)), RandomSearch(), key=0, max_evals=6
    ).evaluations
    assert (np.sort(rows.x) == np.arange(6)).all()
    np.testing.assert_allclose(rows.f, tour.evaluate(rows.x.astype(int)))


@pytest.mark.parametrize("has_vars", [False, True])
def test_a_runner_gets_whole_batches(has_vars):
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.variable import Choice, Real

    class Own(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = [x["a"], len(x["b"])] if has_vars else x

    def runner(fn, designs):
        sizes.append(len(designs))
        return [*map(fn, designs)]

    space = (
        {"vars": {"a": Real(bounds=(0, 1)), "b": Choice(options=["c", "dd"])}}
        if has_vars
        else {"n_var": 2, "xl": 0, "xu": 1}
    )
    sizes, box = [], jm.integrations.from_pymoo(Own(n_obj=2, elementwise_runner=runner, **space))
    rows = jm.minimize(box, RandomSearch(), key=0, max_evals=12).evaluations
    assert sizes == [6, 6] and (rows.f == rows.x + np.array([0, has_vars])).all()
