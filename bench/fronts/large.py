"""Problems with thousands of variables in [-1, 1], whose best designs lie away from the middle and from the bounds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxmoea as jm
from bench.fronts.measures import volume
from jaxmoea.pareto.weights import directions


class Large(NamedTuple):
    """A function of one design, with samples of its true front."""

    fn: Callable[[Any], Any]
    n_var: int
    front: np.ndarray
    constraints: Any = None

    @property
    def problem(self) -> jm.Problem:
        """It, as a user would declare it."""
        return jm.Problem(self.fn, -np.ones(self.n_var), 1, constraints=self.constraints)

    def gap(self, f: Any) -> float:
        """Return the share of the hypervolume that is missing, up to the worst of the front and the middle design."""
        ideal, worst = self.front.min(axis=0), np.vstack([self.front, self.fn(jnp.zeros(self.n_var))]).max(axis=0)
        return 1 - volume(np.asarray(f, float), ideal, worst) / volume(self.front, ideal, worst)


def _mixing(rng: np.random.Generator, n_var: int) -> Callable[[Any], Any]:
    """Return a rotation that mixes all variables, as the product of two small ones."""
    rows = next(n for n in range(int(n_var**0.5), 0, -1) if n_var % n == 0)
    a, b = (np.float32(np.linalg.qr(rng.normal(size=(n, n)))[0]) for n in (rows, n_var // rows))
    return lambda x: (a @ x.reshape(rows, -1) @ b).ravel()


def _bowls(n_var: int, n_obj: int, condition: float, shared: float, seed: int, outer_fn: Any = None) -> Large:
    """Rotated quadratics, each with its own curvatures, so that the Pareto set is bent. `outer_fn` must rise."""
    rng, outer_fn = np.random.default_rng(seed), outer_fn or (lambda f: f)
    mix, curvatures = _mixing(rng, n_var), np.float32(condition ** rng.random((n_obj, n_var)))
    lows = np.float32(shared * rng.normal(size=(1, n_var)) + 0.2 * rng.normal(size=(n_obj, n_var)))

    def of_mixed(y: Any) -> Any:
        return outer_fn(jnp.sum(curvatures * (y[None] - lows) ** 2, axis=1) / curvatures.sum(axis=1))

    weights = directions(n_obj, 990) ** 2
    best = weights @ (curvatures * lows) / (weights @ curvatures)
    return Large(lambda x: of_mixed(mix(x)), n_var, np.asarray(jax.lax.map(of_mixed, best), float))


def _shaped(n_var: int, n_obj: int, shape_fn: Any, distance_fn: Any, bend: float, seed: int) -> Large:
    """As in ZDT and DTLZ, the first variables give the place on the front, and the others the distance from it."""
    low, high = np.float32(np.random.default_rng(seed).uniform(-0.5, 0.5, (2, n_var - n_obj + 1)))

    def fn(x: Any) -> Any:
        place = (x[: n_obj - 1] + 1) / 2
        return shape_fn(place, 1 + distance_fn(x[n_obj - 1 :] - low - bend * high * jnp.sin(2 * place[0] - 1)))

    grid = np.meshgrid(*[np.linspace(0, 1, 1000 if n_obj == 2 else 40)] * (n_obj - 1))
    front = jax.vmap(lambda place: shape_fn(place, 1.0))(np.reshape(grid, (n_obj - 1, -1)).T)
    return Large(fn, n_var, np.asarray(front, float))


def _zdt(power: float) -> Callable[[Any, Any], Any]:
    return lambda place, g: jnp.stack([place[0], g * (1 - (place[0] / g) ** power)])


def _sphere(place: Any, g: Any) -> Any:
    cos, sin = jnp.abs(jnp.cos(place * np.pi / 2)), jnp.sin(place * np.pi / 2)
    return g * jnp.stack([cos[0] * cos[1], cos[0] * sin[1], sin[0]])


def _plane(place: Any, g: Any) -> Any:
    return g * jnp.stack([place[0] * place[1], place[0] * (1 - place[1]), 1 - place[0]])


def _squares(y: Any) -> Any:
    return 9 * jnp.mean(y**2)


def _ripples(y: Any) -> Any:
    return 9 * jnp.mean(y**2 + 0.005 * (1 - jnp.cos(40 * y)))


def _network(n_var: int, seed: int) -> Large:
    """The errors of one small network against two others."""
    rng, width = np.random.default_rng(seed), n_var // 50
    inputs = np.float32(rng.normal(size=(96, 49)))

    def outputs(x: Any) -> Any:
        weights = x.reshape(50, width)
        return jnp.tanh(inputs @ weights[:49] / 2) @ weights[49] * 4 / width**0.5

    targets = jnp.stack([outputs(np.float32(rng.uniform(-0.5, 0.5, n_var))) for _ in range(2)])
    t = np.linspace(0, 1, 1000)[:, None]
    front = np.hstack([t, 1 - t]) ** 2 * float(jnp.mean((targets[0] - targets[1]) ** 2))
    return Large(lambda x: jnp.mean((outputs(x)[None] - targets) ** 2, axis=1), n_var, front)


def _walled(n_var: int, seed: int) -> Large:
    """Two distances, with a wall that keeps all designs 0.15 from the line between their goals."""
    a, b, c = np.float32(np.linalg.qr(np.random.default_rng(seed).normal(size=(n_var, 3)))[0].T * n_var**0.5)
    goals, t = np.stack([0.2 * (c + b) + 0.2 * a, 0.2 * (c + b) - 0.2 * a]), np.linspace(0, 0.4, 1000)[:, None]
    front = np.hstack([t, 0.4 - t]) ** 2 + 0.15**2
    return Large(lambda x: jnp.mean((x[None] - goals) ** 2, axis=1), n_var, front, lambda x: jnp.mean(x * c) - 0.05)


def _medians(n_var: int, seed: int) -> Large:
    """Sums of absolute differences in mixed axes, which are not smooth. The front is a line."""
    rng = np.random.default_rng(seed)
    mix, goals = _mixing(rng, n_var), np.float32(0.2 * rng.normal(size=n_var) + 0.15 * rng.normal(size=(2, n_var)))
    front = np.linspace([0, 1], [1, 0], 1000) * np.mean(abs(goals[0] - goals[1]))
    return Large(lambda x: jnp.mean(abs(mix(x)[None] - goals), axis=1), n_var, front)


def _valley(y: Any) -> Any:
    """Rosenbrock's function."""
    return jnp.mean(10 * (y[1:] - y[:-1] * (2 + y[:-1])) ** 2 + y[:-1] ** 2)


# Settings are chosen on the first of these alone.
LARGE_TUNED_ON: dict[str, Callable[[int], Large]] = {
    "Two bowls": lambda n: _bowls(n, 2, 100, 0.1, 1),
    "Roots of bowls": lambda n: _bowls(n, 2, 10, 0.2, 2, lambda f: (f + 1e-4) ** 0.25),
    "Three bowls": lambda n: _bowls(n, 3, 30, 0.2, 3),
    "ZDT1, shifted": lambda n: _shaped(n, 2, _zdt(0.5), _squares, 0, 4),
    "DTLZ2, bent": lambda n: _shaped(n, 3, _sphere, _squares, 0.7, 5),
    "Ripples": lambda n: _shaped(n, 2, _zdt(1.0), _ripples, 0.3, 6),
    "Network": lambda n: _network(n, 7),
    "Wall": lambda n: _walled(n, 8),
}
LARGE_REPORTED: dict[str, Callable[[int], Large]] = {
    "Steep bowls": lambda n: _bowls(n, 2, 10_000, 0.15, 11),
    "Wells (concave)": lambda n: _bowls(n, 2, 30, 0.1, 12, lambda f: 1 - jnp.exp(-25 * f)),
    "ZDT2 with Rosenbrock (concave)": lambda n: _shaped(n, 2, _zdt(2.0), _valley, 0.5, 13),
    "Absolute differences": lambda n: _medians(n, 14),
    "Plane (three objectives)": lambda n: _shaped(n, 3, _plane, lambda y: 3 * jnp.mean(abs(y)), 0.5, 15),
}
