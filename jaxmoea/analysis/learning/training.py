"""Pareto set learning (Lin et al., 2022): a network from trade-offs to designs, trained by the problem's gradients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.algorithms.strategy.surface import trade_offs
from jaxmoea.analysis.learning import steps
from jaxmoea.analysis.learning.steps import FIRST_SMOOTHING, LAST_SMOOTHING, N_DESCENTS, STRIDE, Front
from jaxmoea.base import checks
from jaxmoea.base.keys import as_words, wrap
from jaxmoea.base.pytree import replace
from jaxmoea.compilation.programs import with_static
from jaxmoea.compiled.evaluation import evaluated
from jaxmoea.core.arguments import flat_numbers, in_place_of, outline
from jaxmoea.core.computation import Computation, traced
from jaxmoea.core.problem import Problem, fresh_seeds
from jaxmoea.kernels import random
from jaxmoea.kernels.linalg import matmul
from jaxmoea.models import perceptron
from jaxmoea.models.fronts import LearntFront, at_args, features_at
from jaxmoea.models.projection import lengths
from jaxmoea.pareto.distances import extent
from jaxmoea.pareto.weights import directions
from jaxmoea.run.steps import Batch

_RATE, _WARM_UP = 0.03, 0.1
_LEAST_STEPS = 4000  # Before a step gets wider, so that there are up to twice as many.
_MISSES, _FOLLOW = 0.005, 0.01
"""The margin from the constraints changes, at this pace, until this share of the designs is infeasible."""
_MOST_SAMPLES, _BEST_SHARE = 1024, 0.02
_MOST_HOPS, _MOST_FRAMES, _N_DRAWN = 16, 256, 256


class Sizes(NamedTuple):
    """How the budget is spent. A step looks at some fronts, each with its own `args`, along some rays."""

    n_samples: int
    n_steps: int
    n_fronts: int
    n_rays: int
    n_hops: int


def _sizes(max_evals: int, n_obj: int, has_draws: bool) -> Sizes:
    n_rays, least = 4 * n_obj, 2 if has_draws else 1
    max_evals = checks.count("max_evals", max_evals, 4 * N_DESCENTS * least * n_rays)
    count, n_samples = max(max_evals // (_LEAST_STEPS * n_rays), least), min(max_evals // 32, _MOST_SAMPLES)
    n_fronts, n_rays = (count, n_rays) if has_draws else (1, count * n_rays)
    n_batches = (max_evals - n_samples) // (n_fronts * n_rays)
    n_hops = min(max(n_batches // (32 * N_DESCENTS), 1), _MOST_HOPS)
    return Sizes(n_samples, n_batches - n_hops * N_DESCENTS - 1, n_fronts, n_rays, n_hops)


def _started(problem: Problem, model: LearntFront, key: jax.Array, n_samples: int) -> LearntFront:
    """Return a model that gives the mean of the best random designs for each trade-off. Descent alone misses ends."""
    space, (key_draw, key_seed) = problem.task.space, random.split(key)
    u = space.sample(random.uniform(key_draw, (n_samples, space.n_var)))
    rows = evaluated(replace(problem, _repair=None), key_seed, Batch(u, space.decode(u), jnp.ones(n_samples, bool)))
    p = jnp.asarray(directions(space.n_obj, 64), u.dtype)
    ranks = jnp.argsort(jnp.argsort(jnp.where(rows.valid[:, None], rows.f, jnp.inf), axis=0), axis=0) / n_samples
    places = jnp.argsort(jnp.argsort(jnp.max(ranks[None] - p[:, None], axis=2), axis=1), axis=1) / n_samples
    best = matmul(jax.nn.softmax(-places / _BEST_SHARE, axis=1), space.straight(u) - 0.5)
    last = perceptron.fitted_layer(features_at(model, p), best, jnp.ones(len(p), bool), 1e-3)
    return replace(model, _layers=(*model._layers[:-1], last))


def _trained(problem: Problem, model: LearntFront, fronts_fn: Callable[..., Front], keys: jax.Array) -> tuple[Any, ...]:
    """Return the model, its margin from the constraints, and the `args` and the frame of each front that it saw."""
    import optax

    space, optimizer = problem.task.space, optax.scale_by_adam(b2=0.99)

    def of_front(layers: Any, margin: jax.Array, smoothing: jax.Array, front: Front) -> tuple[Any, ...]:
        own = at_args(model, front.args)
        u, pull_fn = jax.vjp(lambda layers: replace(own, _layers=layers)._in_cube(front.p), layers)
        rows, jacobians = front.evaluated(problem, u)
        frame = jnp.stack(extent(rows.f, rows.valid))
        wanted = STRIDE * steps.downhill(space, rows, jacobians, front.costs(rows.f, rows.f, frame, smoothing)[1])
        step = steps.lawful(space, rows, jacobians, wanted, margin)
        step /= jnp.maximum(lengths(step) / STRIDE, 1)[:, None]
        return (
            pull_fn(-step)[0],
            jnp.mean((rows.g > 0).any(axis=1), dtype=u.dtype),
            (own._args, frame, rows.valid.any()),
        )

    def train(carry: Any, inputs: Any) -> Any:
        (layers, memory, margin), (key, progress) = carry, inputs
        smoothing = FIRST_SMOOTHING * (LAST_SMOOTHING / FIRST_SMOOTHING) ** progress
        gradients, misses, seen = jax.vmap(of_front, (None, None, None, 0))(layers, margin, smoothing, fronts_fn(key))
        update, memory = optimizer.update(jax.tree.map(lambda own: jnp.mean(own, axis=0), gradients), memory)
        rate = _RATE * jnp.minimum(progress / _WARM_UP, 1) * jnp.cos(np.pi / 2 * progress) ** 2
        layers = jax.tree.map(lambda own, change: own - rate * change, layers, update)
        margin = jnp.clip(margin * jnp.exp(_FOLLOW * jnp.clip(jnp.mean(misses) / _MISSES - 1, -1, 10)), 1e-6, STRIDE)
        return (layers, memory, margin), seen

    progress = (jnp.arange(len(keys), dtype=model.error.dtype) + 0.5) / len(keys)
    start = model._layers, optimizer.init(model._layers), jnp.full_like(model.error, STRIDE)
    (layers, _, margin), seen = lax.scan(train, start, (keys, progress))
    return replace(model, _layers=layers), margin, jax.tree.map(lambda own: lax.collapse(own, 0, 2), seen)


def _with_frame(model: LearntFront, args: jax.Array, frames: jax.Array, known: jax.Array) -> LearntFront:
    """Return a model that predicts the frames at these flat `args`."""
    inputs = jax.vmap(lambda own: features_at(replace(model, _args=own)))(args)
    return replace(model, _frame=perceptron.fitted_layer(inputs, frames.reshape(len(frames), -1), known, 1e-5))


@with_static(0, 1)
def _learn(sizes: Sizes, draw_fn: Computation | None, captured: Any, problem: Problem, words: jax.Array) -> LearntFront:
    problem, captured = lax.stop_gradient((problem, captured))
    space, n_obj, dtype = problem.task.space, problem.n_obj, checks.float_dtype()
    key_layers, key_drawn, key_train, key_check, key_start, key_hops = random.split(wrap(words), 6)

    def args_at(key: jax.Array) -> Any:
        return problem.args if draw_fn is None else draw_fn(None, None, captured, as_words(key))

    def fronts_at(key: jax.Array) -> Front:
        def one(key: jax.Array) -> Front:
            key_args, key_shift, key_seed = random.split(key, 3)
            inner = trade_offs(random.uniform(key_shift, (n_obj - 1,)), sizes.n_rays - n_obj)
            seed = jnp.repeat(fresh_seeds(problem, key_seed, 1), sizes.n_rays, axis=0)
            return Front(args_at(key_args), jnp.vstack([jnp.eye(n_obj, dtype=dtype), inner]), seed)

        return jax.vmap(one)(random.split(key, sizes.n_fronts))

    def gain(model: LearntFront, margin: jax.Array, front: Front) -> jax.Array:
        own = at_args(model, front.args)
        frame = jnp.stack([own.ideal, own.span])
        return steps.gain(problem, front, own._in_cube(front.p), frame, margin, random.split(key_hops, sizes.n_hops))

    flat = flat_numbers(problem.args if draw_fn else None)
    drawn = jax.vmap(lambda key: flat_numbers(draw_fn and args_at(key)))(random.split(key_drawn, _N_DRAWN))
    per_spread = jnp.where(jnp.ptp(drawn, axis=0) > 0, 1 / jnp.std(drawn, axis=0), 0)
    layers = perceptron.first_layers(key_layers, n_obj + len(flat), space.n_var)
    about_args = flat, jnp.mean(drawn, axis=0), per_spread, outline(problem.args) if draw_fn else ()
    model = LearntFront(jnp.zeros((), dtype), space, problem.task.maximize, layers, layers[-1], *about_args)
    model = _started(problem, model, key_start, sizes.n_samples)
    model, margin, seen = _trained(problem, model, fronts_at, random.split(key_train, sizes.n_steps))
    n_frames = min(_MOST_FRAMES, -(-sizes.n_steps * sizes.n_fronts // 10))
    model = _with_frame(model, *(own[-n_frames:] for own in seen))
    gains = jax.vmap(gain, (None, None, 0))(model, margin, fronts_at(key_check))
    return replace(model, error=jnp.mean(gains))


def _traced_draw(draw_args: Callable[[jax.Array], Any], args: Any, words: jax.Array) -> tuple[Computation, list[Any]]:
    """Return what the function computes now. As a key of compiled programs, it would hide changes in what it reads."""

    def draw(_: None, __: None, words: jax.Array) -> Any:
        return in_place_of("What draw_args returns", draw_args(wrap(words)), args)

    return traced(draw, (draw_args,), None, None, words)


def learn_front(
    problem: Problem, *, key: Any, max_evals: int = 100_000, draw_args: Callable[[jax.Array], Any] | None = None
) -> LearntFront:
    """Train a small network from trade-offs to designs, by the problem's gradients and under its constraints.

    It needs no run, and no settings. It is a local search from the best of some random designs, so it suits smooth
    objectives with one valley.
    It works under `jit` and `vmap`; the training itself is not differentiated.

    Args:
        problem: A `Problem` with continuous variables, which JAX can differentiate.
        key: An int or a JAX key.
        max_evals: The most evaluations to spend. A design with its Jacobian is one.
        draw_args: A function from a JAX key to random `args` of the problem. One model then serves all of them, as
            `model(p, args)`.

    Examples:
        >>> import jaxmoea as jm
        >>> problem = jm.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), lower=[-4], upper=[4])
        >>> round(float(learn_front(problem, key=0, max_evals=10_000)([0.5, 0.5])[0]), 1)
        1.0
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a jm.Problem, which has gradients, but got {problem!r}. Use jm.fit_inverse.")
    lacks = {
        "two objectives or more": problem.n_obj < 2,
        "variables that are all continuous": any(problem.task.space.integer) or bool(problem.task.space.unordered),
        "constraints in place of allowed= and repair=": problem._allowed is not None
        or (problem._repair is not None and not problem._repair.is_newton),
    }
    for need in (need for need, is_lacking in lacks.items() if is_lacking):
        raise ValueError(f"learn_front needs a problem with {need}. For this one, use jm.minimize and jm.fit_inverse.")
    if draw_args is not None and not callable(draw_args):
        raise TypeError(f"draw_args must be a function from a key to args, but got {draw_args!r}.")
    sizes, words = _sizes(max_evals, problem.n_obj, draw_args is not None), as_words(key)
    return _learn(sizes, *(_traced_draw(draw_args, problem.args, words) if draw_args else (None, [])), problem, words)
