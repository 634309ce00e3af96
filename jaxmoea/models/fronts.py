"""Models from a front's trade-offs to its designs."""

from typing import Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, is_traced, replace
from jaxmoea.base.stacked import Stacked
from jaxmoea.compilation.precision import in_own_precision
from jaxmoea.core.arguments import check_outline, flat_numbers
from jaxmoea.core.task import flip
from jaxmoea.models import perceptron
from jaxmoea.models.perceptron import Layer
from jaxmoea.models.rbf import RBF
from jaxmoea.pareto.distances import first_positive, onto_simplex
from jaxmoea.variables.space import Space

M = TypeVar("M", bound="FrontModel")

_STRETCH = 8.0  # Trade-offs get twice the spread of the other inputs, so that a Pareto set can wind.


class FrontModel(Stacked):
    """What `Inverse` and `LearntFront` have in common."""

    space: Space
    maximize: tuple[bool, ...]
    ideal: Any
    span: Any
    error: Any
    _HAS_NO_AXIS: ClassVar[str] = "A single model has no len() and no index. For a design, call it: model(p)."

    @property
    def _leading(self) -> tuple[int, ...]:
        return np.shape(self.space.lower)[:-1]

    def _in_cube(self, p: jax.Array) -> jax.Array:
        """Return a single model's points of the cube for points of the simplex. They may lie outside it."""
        raise NotImplementedError

    def _flat(self, p: ArrayLike) -> jax.Array:
        if self._leading:
            return jax.vmap(lambda model: model._flat(p))(self)
        points = checks.floats("p", p)
        if points.shape[-1:] != (n_obj := len(self.maximize),):
            raise ValueError(f"p must have shape (..., {n_obj}), one share per objective, but got {points.shape}.")
        return self.space.decode(jnp.clip(self._in_cube(points), 0, 1))

    @checks.standard_promotion()
    def _designs(self, p: ArrayLike) -> Any:
        x, variables = _designs_at(self, p, self.error), self.space.variables
        if variables is None:
            return x
        return variables.in_jax(x) if is_traced(x) else variables.shown(np.asarray(x))

    def project(self, f: ArrayLike) -> jax.Array:
        """Return the trade-offs for objective vectors."""
        return _projected(self.ideal, self.span, f, self.maximize)


@in_own_precision
def _designs_at(model: FrontModel, p: ArrayLike, _: jax.Array) -> jax.Array:
    """The last argument tells the model's precision."""
    return model._flat(p)


@in_own_precision
def _projected(ideal: jax.Array, span: jax.Array, f: ArrayLike, maximize: tuple[bool, ...]) -> jax.Array:
    values = checks.floats("f", f)
    if values.shape[-1:] != (len(maximize),):
        raise ValueError(f"f must have shape (..., {len(maximize)}), one per objective, but got {values.shape}.")
    values, ideal, unit = jnp.broadcast_arrays(flip(values, maximize), ideal, first_positive(span))
    return onto_simplex(jnp.maximum((values - ideal) / unit, 0))


@frozen
class Inverse(FrontModel):
    """A pytree that maps points of the unit simplex to designs. It is differentiable in those points.

    A point `p` stands for the place on the front where the objectives, each scaled to run from 0 at its best to 1 at
    its worst, are in the proportions `p`. So a *small* `p[j]` asks for a *good* objective j. The maps of a sweep have
    a leading axis, and can be indexed.

    Attributes:
        network: The network from the simplex to the unit cube.
        ideal: The front's best value of each minimised objective.
        span: The front's range of each objective.
    """

    network: RBF
    space: Space
    ideal: jax.Array
    span: jax.Array
    maximize: tuple[bool, ...]

    def __call__(self, p: ArrayLike) -> Any:
        """Return the designs `(..., n_var)`, inside the bounds, for points `(..., n_obj)`, scaled to sum to 1.

        With `variables` they are a pytree: as `front()` gives it or, under a trace, as a JAX function gets it.
        """
        return self._designs(p)

    def _in_cube(self, p: jax.Array) -> jax.Array:
        return self.network(onto_simplex(jnp.where(jnp.broadcast_to(self.span > 0, p.shape), p, 0)))

    def project(self, f: ArrayLike) -> jax.Array:
        """Return the points of the simplex for objective vectors `(..., n_obj)` in the user's units and signs."""
        return super().project(f)

    @property
    def error(self) -> jax.Array:
        """How far to trust the map: its miss at points left out of the fit, as a share of the variables' ranges.

        It is the root mean square over points and variables; `network.error` has it for each variable. It is NaN if
        the front has a single point.
        """
        xp = self.network.error.__array_namespace__()
        return xp.sqrt(xp.mean(self.network.error**2, axis=-1))


@frozen
class LearntFront(FrontModel):
    """What `learn_front` returns: a pytree that maps trade-offs, and perhaps `args`, to designs.

    It is differentiable in both. Trade-offs are as for `Inverse`. `vmap` gives it axes, which can be indexed.

    Attributes:
        error: What a short search from its designs still gains, as a share of the front's ranges. That search also
            tries other valleys, and looks beyond the ends. A design that fails or is infeasible counts as 1, and so
            does a front of one point. The true distance can be several times as large.
    """

    error: jax.Array
    space: Space
    maximize: tuple[bool, ...]
    _layers: tuple[Layer, ...]
    _frame: Layer  # From `features_at` to `ideal` and `span`.
    _args: jax.Array  # The present ones, flat.
    _center: jax.Array  # Of the drawn ones,
    _per_spread: jax.Array  # and 1 over their spread, or 0 for those that never vary.
    _outline: tuple[str, ...]  # Empty if they were not drawn.

    def __call__(self, p: ArrayLike, args: Any = None) -> Any:
        """Return the designs for trade-offs `(..., n_obj)`, as `Inverse` does. `args` are the problem's by default."""
        return self._at(args)._designs(p)

    def project(self, f: ArrayLike, args: Any = None) -> jax.Array:
        """Return the trade-offs for objective vectors `(..., n_obj)` in the user's units and signs."""
        return FrontModel.project(self._at(args), f)

    def _at(self, args: Any) -> Self:
        if args is not None and not self._outline:
            raise ValueError("This model was learnt for one value of args. For others, give learn_front draw_args=.")
        return self if args is None else at_args(self, args)

    def _in_cube(self, p: jax.Array) -> jax.Array:
        return self.space.from_straight(0.5 + self._layers[-1](features_at(self, onto_simplex(p))))

    def _ideal_and_span(self) -> jax.Array:
        if self._leading:
            return jax.vmap(LearntFront._ideal_and_span)(self)
        return self._frame(features_at(self)).reshape(2, -1)

    @property
    def ideal(self) -> jax.Array:  # type: ignore[override]
        """The front's best value of each minimised objective."""
        return self._ideal_and_span()[..., 0, :]

    @property
    def span(self) -> jax.Array:  # type: ignore[override]
        """The front's range of each objective."""
        return jnp.maximum(self._ideal_and_span()[..., 1, :], 0)

    def __repr__(self) -> str:
        return f"LearntFront(n_var={self.space.width}, n_obj={len(self.maximize)}, error={self.error})"


def at_args(model: M, args: Any) -> M:
    """Return a model that answers for these `args` by default. One that was not learnt for several stays as it is."""
    if not isinstance(model, LearntFront) or not model._outline:
        return model
    check_outline("args", args, model._outline)
    return replace(model, _args=jnp.broadcast_to(flat_numbers(args), model._args.shape))


def features_at(model: LearntFront, p: jax.Array | None = None) -> jax.Array:
    """Return the inputs of its last layer at points of the simplex; by default at the middle."""
    n_obj, scores = len(model.maximize), (model._args - model._center) * model._per_spread
    offsets = jnp.zeros(n_obj, scores.dtype) if p is None else _STRETCH * (p - 1 / n_obj)
    inputs = jnp.concatenate([offsets, jnp.broadcast_to(scores, (*offsets.shape[:-1], len(scores)))], axis=-1)
    return perceptron.features(model._layers, inputs)
