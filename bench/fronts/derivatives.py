"""The derivative of a front's hypervolume, where constraints and bounds move: beside closed forms and differences."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jaxmoea as jm
from bench.measuring import side_by_side
from bench.report import Row

_A, _REFERENCE, _SEEDS, _CONTROLLER_SEEDS = 0.25, 1.2, 10, 20
_T = np.linspace(0, 1, 100_001)


def _line(a: Any, lower: Any = (0, 0), **options: Any) -> jm.Problem:
    return jm.Problem(lambda x, a: (x[0], 1 - x[0] + x[1]), jnp.array(lower), [1, 1], args=a, **options)


def _outside_a_ball(a: Any, n_obj: int) -> jm.Problem:
    return jm.Problem(lambda x, a: x, [0] * n_obj, 2, args=a, constraints=lambda x, a: (0.75 + a) ** 2 - x @ x)


def _cut_plane(a: Any) -> jm.Problem:
    return jm.Problem(lambda x, a: (x, 1 - x.mean()), [0, 0], 1, args=a, constraints=lambda x, a: a - x[0])


def _near(a: Any) -> jm.Problem:
    def objectives(x: jax.Array, a: jax.Array) -> Any:
        return x[0], 1 - x[0] + a * x[0] + 10 * (x[1] - 0.5) ** 2

    return jm.Problem(objectives, [0, 0], [1, 1], args=a, constraints=lambda x, a: x[1] - 0.77 + a)


def _volume(f0: np.ndarray, f1: np.ndarray) -> float:
    return moocore.hypervolume(np.column_stack([f0, f1]), ref=[_REFERENCE] * 2)


def _cut(a: float, lift: float = 0) -> float:
    return _volume(a + (1 - a) * _T, (1 - a) * (1 - _T) + lift)


_CASES: dict[str, tuple[Callable[[Any], jm.Problem], Callable[[float], float]]] = {
    "The whole front lies on a curved constraint": (
        lambda a: _outside_a_ball(a, 2),
        lambda a: -np.pi / 4 * (0.75 + a) ** 2,
    ),
    "Its end does": (lambda a: _line(a, constraints=lambda x, a: a - x[0]), _cut),
    "A part does": (
        lambda a: _line(a, constraints=lambda x, a: a - x[1] - 4 * (x[0] - 0.5) ** 2),
        lambda a: _volume(_T, 1 - _T + np.maximum(a - 4 * (_T - 0.5) ** 2, 0)),
    ),
    "It lies on a bound": (lambda a: _line(a, (0, a)), lambda a: _volume(_T, 1 - _T + a)),
    "It ends at a bound": (lambda a: _line(a, (a, 0)), _cut),
    "A constraint 0.02 away does not bind": (_near, lambda a: _volume(_T, 1 - _T + a * _T)),
    "Two constraints, in units 1e10 apart": (
        lambda a: _line(a, constraints=lambda x, a: (1e6 * (a - x[0]), 1e-4 * (a / 2 - x[1]))),
        lambda a: _cut(a, a / 2),
    ),
    "One equality, stated twice": (
        lambda a: _line(a, equalities=lambda x, a: (x[1] - a * x[0], 3 * (x[1] - a * x[0]))),
        lambda a: _volume(_T, 1 - _T + a * _T),
    ),
    "Three objectives, on a ball": (lambda a: _outside_a_ball(a, 3), lambda a: -np.pi / 6 * (0.75 + a) ** 3),
    "Three objectives, with an edge on a constraint": (_cut_plane, lambda a: -0.59 * a - 0.3 * a**2),
}
"""Each problem by its parameter, and its front's exact hypervolume up to a constant."""


def beside_the_closed_form(case: str) -> Row:
    """Return one row of `derivatives`."""
    problem, exact = _CASES[case]

    def volume(a: jax.Array, key: jax.Array) -> jax.Array:
        result = jm.minimize(problem(a), jm.NSGA2(), key=key, max_evals=20_000)
        return jm.indicators.hypervolume(result.f, [_REFERENCE] * result.f.shape[1], result.front_mask)

    truth = (exact(_A + 1e-3) - exact(_A - 1e-3)) / 2e-3
    both, keys = jax.jit(jax.vmap(jax.value_and_grad(volume), (None, 0))), jax.random.split(jax.random.key(0), _SEEDS)
    ratios, rise = both(_A, keys)[1] / truth, np.mean(both(_A + 0.1, keys)[0] - both(_A - 0.1, keys)[0])
    found = {"Median": np.median(ratios), "Least": ratios.min(), "Greatest": ratios.max()}
    found["Differences"] = rise / (exact(_A + 0.1) - exact(_A - 0.1))
    return {"Case": case, "Closed form": truth} | {name: float(value) for name, value in found.items()}


def derivatives() -> Iterator[Row]:
    """`jax.grad` of the hypervolume of NSGA2's front, over the closed form. So are central differences of 0.1."""
    yield from side_by_side(beside_the_closed_form, _CASES)


def controller_slopes(method: str) -> list[float]:
    """Return each seed's derivative by the damping, for the controller of the examples."""
    from examples.controller import front_volume

    def volume(damping: float, key: jax.Array) -> jax.Array:
        return front_volume(damping, key)[0]

    keys = jax.random.split(jax.random.key(0), _CONTROLLER_SEEDS)
    if method == "jax.grad":
        slope = jax.jit(jax.grad(volume))
        return [float(slope(0.5, key)) for key in keys]
    compiled = jax.jit(volume)
    return [float(compiled(0.6, key) - compiled(0.4, key)) / 0.2 for key in keys]


def controller() -> Iterator[Row]:
    """The derivative of the controller's hypervolume by the plant's damping: the mean over seeds, ± its error."""
    methods = ("jax.grad", "Central differences of 0.1")
    found = zip(methods, side_by_side(controller_slopes, methods), strict=True)
    yield {name: f"{np.mean(own):.3f} ± {np.std(own, ddof=1) / len(own) ** 0.5:.3f}" for name, own in found}
