"""Seeded instances of problems with sets, orders and categories, for us and for pymoo. Instance 0 is for tuning."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxmoea as jm


class Instance(NamedTuple):
    """`fn(design, xp)` returns two minimised objectives and one constraint, in NumPy or in JAX."""

    variables: Any
    fn: Callable[[Any, Any], tuple[Any, Any, Any]]

    def ours(self) -> jm.Problem:
        """Return it as a JAX problem."""
        return jm.Problem(
            lambda x: self.fn(x, jnp)[:2], variables=self.variables, constraints=lambda x: self.fn(x, jnp)[2]
        )


def knapsack(instance: int) -> Instance:
    """200 items with a weight and two profits from 10 to 100, and room for a tenth of the weight."""
    weights, *profits = np.random.default_rng(instance).integers(10, 101, (3, 200)).astype(float)
    return Instance(
        jm.Binary(200), lambda x, xp: (*(-xp.sum(x * p) for p in profits), xp.sum(x * weights) / weights.sum() - 0.1)
    )


def tour(instance: int) -> Instance:
    """30 towns, which have other places on each of two maps."""
    maps = np.random.default_rng(instance).random((2, 30, 1, 2))
    tables = np.linalg.norm(maps - maps.swapaxes(1, 2), axis=-1)
    return Instance(jm.Permutation(30), lambda x, xp: (*(xp.asarray(t)[x, xp.roll(x, 1)].sum() for t in tables), 0.0))


def flow_shop(instance: int) -> Instance:
    """20 jobs that pass 10 machines in one order: when the last ends, and by how much they are late in all."""
    rng = np.random.default_rng(instance)
    times, due = rng.integers(1, 100, (10, 20)).astype(float), rng.uniform(500, 1500, 20)

    def fn(x: Any, xp: Any) -> tuple[Any, Any, Any]:
        ends = xp.zeros(20)
        for own in xp.asarray(times)[:, x]:
            busy = xp.cumsum(own)
            ends = busy + xp.maximum.accumulate(ends - busy + own)
        return ends[-1], xp.maximum(ends - xp.asarray(due)[x], 0).sum(), 0.0

    return Instance(jm.Permutation(20), fn)


def cantilever(instance: int) -> Instance:
    """Four segments, each of one of 6 materials and 4 profiles, with ribs and a height: cost against deflection.

    Stress is limited, and a joint between unlike materials costs extra. The options' properties are in random order.
    """
    rng = np.random.default_rng(instance)
    stiffness, strength, price = np.exp(rng.uniform(-1, 1, 6) + rng.normal(0, 0.35, (3, 6)))
    area, inertia = np.exp(rng.uniform(-0.4, 0.4, 4) + rng.normal(0, 0.15, (2, 4)))
    arms = np.arange(4.0, 0, -1)
    kinds = {"material": jm.Choice(range(6)), "profile": jm.Choice(range(4)), "ribs": jm.Integer(0, 8)}
    kinds |= {"height": jm.Real(1, 5)}

    def fn(x: Any, xp: Any) -> tuple[Any, Any, Any]:
        material, profile, ribs, height = (xp.asarray([x[f"{name} {i}"] for i in range(4)]) for name in kinds)
        second_moment = xp.asarray(inertia)[profile] * height**3 * (1 + 0.4 * xp.sqrt(ribs))
        cost = xp.asarray(price)[material] * (xp.asarray(area)[profile] * height**1.5 + 0.25 * ribs)
        deflection = (arms**3 - (arms - 1) ** 3) / (xp.asarray(stiffness)[material] * second_moment)
        stress = 2 * arms * height / (second_moment * xp.asarray(strength)[material])
        joints = xp.sum(material[1:] != material[:-1])
        return xp.log(cost.sum() + 0.5 * joints), xp.log(deflection.sum()), stress.max() - 1

    return Instance({f"{name} {i}": kind for i in range(4) for name, kind in kinds.items()}, fn)


def _pymoo_operators(variables: Any) -> list[dict[str, Any]]:
    """Return the operators of pymoo's manual for these variables, and for a set also uniform crossover."""
    from pymoo.core import mixed
    from pymoo.operators.crossover import ox, pntx, ux
    from pymoo.operators.mutation import bitflip, inversion
    from pymoo.operators.sampling import rnd

    if isinstance(variables, jm.Binary):
        common = {"sampling": rnd.BinaryRandomSampling(), "mutation": bitflip.BitflipMutation()}
        return [common | {"crossover": crossover} for crossover in (pntx.TwoPointCrossover(), ux.UniformCrossover())]
    if isinstance(variables, jm.Permutation):
        sampling, mutation = rnd.PermutationRandomSampling(), inversion.InversionMutation()
        return [{"sampling": sampling, "crossover": ox.OrderCrossover(), "mutation": mutation}]
    once = {"eliminate_duplicates": mixed.MixedVariableDuplicateElimination()}
    return [{"sampling": mixed.MixedVariableSampling(), "mating": mixed.MixedVariableMating(**once), **once}]


def pymoo_fronts(instance: Instance, max_evals: int, n_seeds: int) -> list[list[np.ndarray]]:
    """Return the feasible fronts of pymoo's NSGA-II, for each set of suited operators and each seed."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core import variable
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Theirs(ElementwiseProblem):
        def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            *out["F"], out["G"] = instance.fn(x, np)

    ours = instance.ours()
    sizes: dict[str, Any] = {"n_var": ours.n_var, "xl": ours.lower, "xu": ours.upper}
    if isinstance(instance.variables, dict):
        makers = {
            jm.Choice: lambda low, high: variable.Choice(options=list(range(int(high) + 1))),
            jm.Integer: lambda low, high: variable.Integer(bounds=(int(low), int(high))),
            jm.Real: lambda low, high: variable.Real(bounds=(low, high)),
        }
        declared = zip(instance.variables.items(), ours.lower, ours.upper, strict=True)
        sizes = {"vars": {name: makers[type(kind)](low, high) for (name, kind), low, high in declared}}

    def front(operators: dict[str, Any], seed: int) -> np.ndarray:
        problem, algorithm = Theirs(n_obj=2, n_ieq_constr=1, **sizes), NSGA2(100, **operators)
        f, g = minimize(problem, algorithm, ("n_eval", max_evals), seed=seed).pop.get("F", "G")
        return f[g[:, 0] <= 0]

    return [[front(operators, seed) for seed in range(n_seeds)] for operators in _pymoo_operators(instance.variables)]
