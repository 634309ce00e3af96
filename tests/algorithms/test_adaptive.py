"""What `Adaptive` and `with_surrogate` promise beyond the contract."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

import jaxmoea as jm
from jaxmoea.algorithms.adaptive import repertoire
from jaxmoea.algorithms.adaptive.repertoire import N_VECTORS, OPERATORS
from jaxmoea.core.buffer import ring_put
from tests.support import KEY, population, seeds, space


@jm.frozen
class Offers(jm.NSGA2):
    """A host with one slot, whose candidates are given."""

    u: jax.Array = None

    def ask(self, key, state, progress, n_candidates=1):
        return self.u[None], jnp.ones(1, bool), state


@jax.jit
def _chosen(rows, candidates):
    algorithm = jm.with_surrogate(Offers(rows.size, u=candidates), len(candidates), n_modelled=128)
    return algorithm.ask(KEY, algorithm.init(KEY, rows, space(2)), 0.0)[0][0, 0]


GRID = np.array([(a, b) for a in np.linspace(0, 1, 8) for b in np.linspace(0.2, 1, 7)], np.float32)


def choice(candidates, limit=2.0, spoiled=None, scale=1.0):
    """Return the number of the chosen candidate, where f = (a + b, 1 - a + b) and g = a - limit."""
    a, b = GRID.T
    f, g = scale * np.column_stack([a + b, 1 - a + b]), (a - limit)[:, None]
    f = f if spoiled is None else np.where(a[:, None] > 0.6, spoiled, f)
    rows = population(f, np.maximum(g[:, 0], 0), u=GRID)._replace(g=jnp.asarray(g))
    candidates = np.array(candidates, np.float32)
    return np.flatnonzero((candidates == np.asarray(_chosen(rows, candidates))).all(axis=1)).item()


CANDIDATES = [(0.35, 0.5), (0.2, 0.15), (0.9, 0.05)]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_the_candidate_that_gains_most_is_chosen(scale):
    assert choice(CANDIDATES, scale=scale) == 2
    assert choice([(0.35, 0.9), (0.2, 0.4), (0.9, 0.6)], scale=scale) == 1  # All are dominated.


def test_constraints_come_first():
    assert choice(CANDIDATES, limit=0.7) == 1
    assert choice([(0.5, 0.1), (0.9, 0.1), (0.4, 0.9)], limit=-1.0) == 2  # Nothing is feasible.


@pytest.mark.parametrize("spoiled", [np.nan, 1e12])
def test_it_keeps_away_from_failures_and_penalties(spoiled):
    assert choice(CANDIDATES, spoiled=spoiled) == 1


def test_a_known_design_is_the_last_resort():
    assert choice([GRID[0], (0.5, 0.95), GRID[7]]) == 1


@pytest.mark.slow
def test_operators_that_succeed_are_used_more():
    algorithm, rng = jm.Adaptive(40, n_offspring=200), np.random.default_rng(0)
    ask, tell = jax.jit(algorithm.ask), jax.jit(algorithm.tell)
    state = jax.jit(algorithm.init)(KEY, population(np.ones((40, 2)), u=rng.random((40, 3))), space(3))
    for step in range(1, 13):
        u, _, state = ask(jax.random.key(step), state, 0.5)
        good = 1 if step <= 6 else 3
        if step in (6, 12):
            shares = np.bincount(state.operators, minlength=len(OPERATORS)) / 200
            assert shares[good] > 0.65 and shares.min() > 0
        f = np.where(state.operators == good, -step - rng.random(200), 9)
        state = tell(KEY, state, population(np.column_stack([f, f]), u=u[:, 0]))


@pytest.mark.slow
def test_late_offspring_teach_as_much_as_punctual_ones():
    algorithm, rng = jm.Adaptive(20, n_offspring=30), np.random.default_rng(0)
    tell, inject = jax.jit(algorithm.tell), jax.jit(algorithm.inject)
    state = jax.jit(algorithm.init)(KEY, population(rng.random((20, 2)), u=rng.random((20, 9))), space(9))
    u, _, state = jax.jit(algorithm.ask)(KEY, state, 0.5)
    rows = population(rng.random((30, 2)), u=u[:, 0])
    rows = rows.only(np.isin(np.arange(30), np.unique(rows.u, axis=0, return_index=True)[1]))
    punctual, unanswered = tell(KEY, state, rows), tell(KEY, state, rows.only(False))
    late = inject(KEY, jax.jit(algorithm.ask)(jax.random.key(1), unanswered, 0.5)[2], rows)
    assert 0 < punctual.survived.sum() < punctual.tried.sum() and not inject(KEY, state, rows).tried.any()
    for name in ("tried", "survived"):
        np.testing.assert_array_equal(getattr(late, name), getattr(punctual, name))


def test_each_operator_moves_as_described():
    rng, n_var, size = np.random.default_rng(0), 40, 2000
    vectors = 0.01 * rng.normal(size=(N_VECTORS, n_var)) + 0.01
    operator = repertoire.settings(jnp.arange(len(OPERATORS)))._replace(mutation=jnp.zeros(len(OPERATORS)))
    vary = jax.jit(repertoire.vary, static_argnums=4)
    parents, each = np.full((len(OPERATORS), n_var), 0.5), np.stack([vectors] * len(OPERATORS))
    steps = dict(zip(OPERATORS, np.asarray(vary(KEY, operator, parents, each, size)) - 0.5, strict=True))
    for name, step in steps.items():
        rate = OPERATORS[name].rate
        assert np.mean(step != 0) == pytest.approx(rate + (1 - rate) / n_var, abs=0.01)
    copied = (abs(steps["crossover"][:, None] - vectors[None]) < 1e-6) | (steps["crossover"][:, None] == 0)
    assert copied.all(axis=2).any(axis=1).all()
    local = steps["local Gaussian"]
    np.testing.assert_allclose(local.sum(axis=0) / (local != 0).sum(axis=0), vectors.mean(axis=0), atol=1e-3)
    spread = np.where(local != 0, local - vectors.mean(axis=0), 0)
    assert np.corrcoef((spread.T @ spread).ravel(), np.cov(vectors.T).ravel())[0, 1] > 0.98
    still = jax.tree.map(jnp.zeros_like, operator)._replace(mutation=jnp.full(len(OPERATORS), 0.3))
    mutated = np.sum(np.asarray(vary(KEY, still, parents, each, size)) != 0.5, axis=2)
    assert mutated.max() == 1 and mutated.mean() == pytest.approx(0.3, abs=0.02)


@given(seeds)
def test_a_ring_holds_the_latest_rows(seed):
    rng, ring, cursor, model = np.random.default_rng(seed), jnp.zeros(5, int), jnp.int32(0), [0] * 5
    for rows in np.arange(1, 29).reshape(4, 7):
        keep = rng.random(7) < rng.random()
        ring, cursor = jax.jit(ring_put)(ring, cursor, rows, keep)
        model = (model + rows[keep][:5].tolist())[-5:]
        assert np.roll(ring, -int(cursor)).tolist() == model


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: jm.Adaptive(patience=1.5), "patience"),
        (lambda: jm.Adaptive(n_offspring=0), "n_offspring"),
        (lambda: jm.Adaptive(n_initial=2.5), "n_initial"),
        (lambda: jm.with_surrogate(jm.NSGA2(), 0), "n_candidates"),
        (lambda: jm.with_surrogate(jm.NSGA2(), n_modelled=2), "n_modelled"),
        (lambda: jm.with_surrogate(jm.NSGA2), "algorithm"),
    ],
)
def test_bad_arguments_are_named(make, name):
    with pytest.raises((TypeError, ValueError), match=f"{name} must"):
        make()
