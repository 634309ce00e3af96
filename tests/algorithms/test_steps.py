"""Single steps against NumPy or pymoo."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import example, given, settings
from scipy.spatial.distance import cdist

import jaxmoea as jm
from jaxmoea.algorithms import decomposition
from jaxmoea.algorithms.ammeda import Locality
from jaxmoea.algorithms.cps import update_archives
from jaxmoea.algorithms.pfvo import Queue
from jaxmoea.pareto.scalarizing import generalized_decomposition
from jaxmoea.pareto.strength import strength, sum_over_dominators
from jaxmoea.pareto.weights import directions, neighborhoods
from tests.oracles import modelling, selection
from tests.support import KEY, numbers, population, seeds, space


@jax.jit
def survivors(algorithm, rows, key=KEY):
    """The members after the first `pop_size` rows have met the others."""
    size = algorithm.pop_size
    state = algorithm.init(key, rows.take(slice(size)), SPACES[rows.f.shape[1]])
    return algorithm.population(algorithm.tell(key, state, rows.take(slice(size, None))))


SPACES = {n_obj: space(1, n_obj) for n_obj in (2, 3, 4)}


def cloud(seed, size, n_obj):
    rng = np.random.default_rng(seed)
    return rng.dirichlet(np.ones(n_obj), size) + rng.choice([0.02, 0.3, 2]) * rng.random((size, 1))


def test_spea2_strength_and_raw_fitness():
    f = jnp.array([(1.0, 1), (2, 3), (3, 2), (4, 4)])
    assert strength(f, jnp.ones(4, bool)).tolist() == [3, 1, 1, 0]
    assert sum_over_dominators(f, strength(f, jnp.ones(4, bool))).tolist() == [0, 3, 3, 5]


@given(seeds)
@example(165436)  # A closest pair whose distance two kernels round differently.
def test_spea2_equals_numpy(seed):
    f = cloud(seed, 30, 2)
    fitness = selection.spea2_fitness(f)
    front = np.flatnonzero(fitness < 1)
    kept = front[selection.truncated(f[front], 15)] if len(front) > 15 else np.argsort(fitness)[:15]
    found = numbers(survivors(jm.SPEA2(15, normalize=False), population(f)))
    np.testing.assert_allclose(fitness[found], np.sort(fitness[kept]), rtol=1e-5)


@given(seeds)
def test_fastpga_equals_numpy(seed):
    f = cloud(seed, 40, 2)
    ranking, n_first = selection.fpga_order(f)
    size = min(4 + int(np.ceil(0.75 * n_first)), 30)
    table = selection.dominance(f)
    merit = np.where(table.any(axis=0), table @ table.sum(axis=1) - table.sum(axis=1) @ table, 1e6)
    merit[merit == 1e6] += np.minimum(selection.crowding(f[merit == 1e6]), 9)
    found = numbers(survivors(jm.FastPGA(30, base_size=4, growth=0.75), population(f)))
    np.testing.assert_allclose(merit[found], merit[ranking[:size]], rtol=0, atol=1e-5)


@given(seeds)
def test_gde3_equals_numpy(seed):
    f = cloud(seed, 30, 2)
    table, pairs = selection.dominance(f), np.arange(15)
    left = np.flatnonzero(~np.append(table[pairs + 15, pairs], table[pairs, pairs + 15]))
    assert sorted(numbers(survivors(jm.GDE3(15), population(f)))) == sorted(
        left[selection.select(f[left], 15, selection.pruned)]
    )


@pytest.mark.parametrize("n_obj", [2, 3])
@given(seeds)
def test_smsemoa_equals_moocore(n_obj, seed):
    f, kept = cloud(seed, 20, n_obj), list(range(12))
    for child in range(12, 20):
        kept.append(child)
        worst = np.array(kept)[selection.fronts(f[kept])[-1]]
        shares = moocore.hv_contributions(f[worst], ref=f[worst].max(axis=0) + (1e9 if n_obj == 2 else 1))
        if n_obj == 2 and len(worst) == 2:  # Only ends are left, and either may go.
            f, child = f[:child], child - 1
            kept.pop()
            break
        kept.remove(worst[shares.argmin()])
    rows = population(np.resize(f, (20, n_obj)), mask=np.arange(20) <= child)
    assert sorted(numbers(survivors(jm.SMSEMOA(12, normalize=False), rows))) == kept


def test_smsemoa_last_front_of_extremes():
    rows = population([(0, 0), (1, 3), (3, 1)])
    outcomes = {tuple(sorted(numbers(survivors(jm.SMSEMOA(2), rows, jax.random.key(i))))) for i in range(20)}
    assert outcomes == {(0, 1), (0, 2)}
    assert sorted(numbers(survivors(jm.SMSEMOA(2), population([(1, 3), (5, 5), (3, 1)])))) == [0, 2]


def test_smsemoa_with_four_objectives_drops_the_near_copy():
    f = np.vstack([1 - np.eye(4), np.full(4, 0.6), [0.599, 0.601, 0.6, 0.6]])
    assert set(numbers(survivors(jm.SMSEMOA(5), population(f)))) > {0, 1, 2, 3}


@jax.jit
def decomposition_step(algorithm, rows):
    size = algorithm.pop_size
    state = algorithm.init(KEY, rows.take(slice(size)), SPACES[rows.f.shape[1]])
    return state.members, algorithm.tell(KEY, state, rows.take(slice(size, None))).members


@pytest.mark.parametrize(
    "algorithm",
    [
        jm.MOEAD(15, n_neighbors=6, normalize=False, max_replacements=None),
        jm.MOEAD(15, n_neighbors=6, normalize=False, max_replacements=None, batch_size=4),
        jm.MAEAGD(15, n_neighbors=6, normalize=False),
        jm.MOEAD(15, n_neighbors=6, normalize=False, decomposition="tchebycheff"),
    ],
    ids=["pbi", "batched", "gd", "limited"],
)
@given(seeds)
def test_replacement_equals_pymoos_costs(algorithm, seed):
    from pymoo.decomposition.pbi import PBI
    from pymoo.decomposition.tchebicheff import Tchebicheff

    f = cloud(seed, 15 + algorithm.batch_size, 3)
    before, after = map(numbers, decomposition_step(algorithm, population(f)))
    rays = directions(3, 15)
    weights = generalized_decomposition(rays) if isinstance(algorithm, jm.MAEAGD) else np.maximum(rays, 1e-6)
    method = PBI(theta=5) if algorithm.decomposition is None else Tchebicheff()
    cost = method.do(f, weights, _type="many_to_many", ideal_point=f.min(axis=0))
    expected = list(before)
    for i in range(algorithm.batch_size):
        for j in neighborhoods(3, 15, 6)[i]:
            expected[j] = 15 + i if cost[15 + i, j] < cost[expected[j], j] else expected[j]
    assert sorted(before) == list(range(15))
    if algorithm.max_replacements is None:
        assert after == expected
    else:
        assert after.count(15) == min(2, expected.count(15))
        assert all(new in (old, best) for new, old, best in zip(after, before, expected, strict=True))


def test_a_population_too_large_for_a_table_of_neighbourhoods_has_the_same_pools(monkeypatch):
    algorithm = jm.MOEAD(15, n_neighbors=4)
    rows = population(np.random.default_rng(0).random((15, 3)))
    state = jax.eval_shape(algorithm.init, KEY, rows, SPACES[3])
    wanted = [np.isin(np.arange(15), neighborhoods(3, 15, 4)[row]) for row in (14, 0, 7)]
    for limit in (15, 14):
        monkeypatch.setattr(decomposition, "_TABLE_UP_TO", limit)
        np.testing.assert_array_equal(algorithm._is_neighbor(state, jnp.array([14, 0, 7])), wanted)


def test_generalized_decomposition_puts_optima_on_their_rays():
    targets, plane = np.array([[0.2, 0.3, 0.5], [0.7, 0.1, 0.2]]), jm.pareto.simplex_lattice(3, 100)
    costs = (generalized_decomposition(targets, 0)[:, None] * plane).max(axis=2)
    np.testing.assert_allclose(plane[costs.argmin(axis=1)], targets)


def test_redistribution_equals_numpy(float64):
    rng, rays = np.random.default_rng(0), directions(3, 28)
    f = rng.dirichlet(np.ones(3), 28)
    u, weights, aims = np.sin(3 * f), generalized_decomposition(rays), generalized_decomposition(rays)
    found = jax.jit(lambda: jm.MAEAGDRD(28, n_neighbors=4)._redistribute(jnp.asarray(weights), population(f, u=u)))()
    p = (f - f.min(axis=0)) / np.ptp(f, axis=0)
    p /= p.sum(axis=1, keepdims=True)
    width = 2 * (5 * np.sort(cdist(p, p))[:, 1].mean()) ** 2
    gram, at_rays = (np.exp(-cdist(points, p, "sqeuclidean") / width) for points in (p, rays))
    designs = at_rays @ np.linalg.solve(gram + 1e-6 * np.eye(28), u - u.mean(axis=0))
    d = cdist(designs, designs).mean(axis=1)
    for spot in (spots := np.argsort(d)[:4]):
        near = np.argsort(cdist(rays[[spot]], p)[0])[: int(28 * (d[spots].sum() - d[spot]) / (3 * d[spots].sum()))]
        weights[near] = 0.95 * weights[near] + 0.05 * aims[spot]
    np.testing.assert_allclose(found, weights)


def test_moeadmo_offers_three_trials_or_three_candidates():
    algorithm = jm.MOEADMO(9)
    state = jax.eval_shape(algorithm.init, KEY, population(cloud(0, 9, 2)), SPACES[2])
    shapes = [jax.eval_shape(lambda s, k=k: algorithm.ask(KEY, s, 0.0, k)[0], state).shape for k in (1, 3)]
    assert shapes == [(3, 1, 1), (1, 3, 1)]


def test_nsga3_with_one_extreme_point():
    kept = numbers(survivors(jm.NSGA3(2), population([(1, 1, 1), (2, 3, 4), (4, 2, 3), (3, 4, 2)])))
    assert kept[0] == 0 and len(set(kept)) == 2


@settings(max_examples=8)
@given(seeds)
def test_nsga3_keeps_the_row_nearest_to_each_direction(seed):
    """On a plane with intercepts 1, 10 and 100, where every niche has a row."""
    rng, rays = np.random.default_rng(seed), directions(3, 10)
    p = np.vstack([np.eye(3), 0.9 * np.tile(rays, (3, 1)) + 0.1 * rng.dirichlet(np.ones(3), 30)])
    unit = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    expected = ((p**2).sum(axis=1, keepdims=True) - (p @ unit.T) ** 2).argmin(axis=0)
    assert sorted(numbers(survivors(jm.NSGA3(10), population(p * [1, 10, 100] + 5)))) == sorted(expected)


@given(seeds)
def test_rvea_equals_numpy(seed):
    f, algorithm = cloud(seed, 30, 3), jm.RVEA(10, normalize=False)
    rays = directions(3, 10) / np.linalg.norm(directions(3, 10), axis=1, keepdims=True)
    gaps, v = np.sort(np.arccos(np.clip(rays @ rays.T, -1, 1)))[:, 1], f - f.min(axis=0)
    length = np.linalg.norm(v, axis=1)
    angles = np.arccos(np.clip(v @ rays.T / np.maximum(length, 1e-12)[:, None], -1, 1))
    niche = angles.argmin(axis=1)
    distance = (1 + 3 * 0.5**2 * angles.min(axis=1) / gaps[niche]) * length
    expected = [np.where(niche == j, distance, np.inf).argmin() for j in np.unique(niche)]
    assert sorted(numbers(rvea_step(algorithm, population(f)))) == sorted(expected)


@jax.jit
def rvea_step(algorithm, rows):
    state = algorithm.init(KEY, rows.take(slice(10)), SPACES[3])._replace(progress=jnp.float32(0.5))
    return algorithm.tell(KEY, state, rows.take(slice(10, None))).members


def test_ammeda_locality_equals_numpy():
    converged = [20 <= t < 30 or t >= 45 for t in range(100)]
    start, found = Locality(jnp.int32(10), jnp.int32(10), jnp.float32(1), jnp.bool(False)), {}
    for strategy in ("S1", "S2", "S3", "S4"):

        def step(old, now, strategy=strategy):
            new = jm.AMMEDA(strategy=strategy)._adjust(old, *now, 10)
            return new, new.value

        found[strategy] = jax.lax.scan(step, start, (np.array(converged), np.arange(100) / 100))[1].tolist()
    assert found == {
        "S1": modelling.localities(converged, 10, 100),
        "S2": [100 if flag else 10 for flag in converged],
        "S3": [10] * 100,
        "S4": [100] * 100,
    }


@jax.jit
def offspring(algorithm, rows):
    return algorithm.ask(KEY, algorithm.init(KEY, rows, SPACES[2]), 0.0, 50)[0].reshape(-1, rows.u.shape[1])


@pytest.mark.parametrize("algorithm", [jm.RMMEDA(10), jm.AMMEDA(10)], ids=["RMMEDA", "AMMEDA"])
def test_singular_covariance(algorithm):
    f, line = cloud(0, 10, 2), np.linspace(0.3, 0.7, 10)[:, None] * np.ones(3)
    np.testing.assert_allclose(offspring(algorithm, population(f, u=np.full((10, 3), 0.3))), 0.3, atol=1e-6)
    u = np.asarray(offspring(algorithm, population(f, u=line)))
    assert np.ptp(u, axis=1).max() < 1e-5 and 0.2 - 1e-5 <= u.min() < 0.3 and 0.7 < u.max() <= 0.8 + 1e-5


@pytest.mark.parametrize("repair", ["midpoint", "redraw", "clip"])
def test_rmmeda_repairs_with_more_clusters_than_points(repair):
    u = np.asarray(
        offspring(jm.RMMEDA(4, repair=repair), population(cloud(0, 4, 2), u=[(0, 0), (0, 1), (1, 0), (1, 1)]))
    )
    assert ((u >= 0) & (u <= 1)).all() and u.std() > 0.1


@given(seeds)
def test_cps_archives_equal_numpy(seed):
    f, update = cloud(seed, 60, 2), jitted_update
    rows = jax.device_get(population(f))
    ours, theirs, table = (
        (rows.take(slice(9)).only(np.zeros(9, bool)),) * 2,
        (np.zeros((0, 3)),) * 2,
        np.column_stack([f, np.arange(60)]),
    )
    for start in (0, 20, 40):
        ours = update(*ours, rows.take(slice(start, start + 20)), 9)[:2]
        theirs = modelling.cps_archives(*theirs, table[start : start + 20], 2, 9)
        assert sorted(numbers(ours[0])) == sorted(theirs[0][:, 2])
        # Of a last front's two ends, either may be the one that is kept.
        assert len(numbers(ours[1])) == len(theirs[1]) and len(set(numbers(ours[1])) - set(theirs[1][:, 2])) <= 1
        theirs = theirs[0], table[numbers(ours[1])]


@pytest.mark.parametrize("n_new", [100, 400], ids=["one batch", "three"])
def test_cps_keeps_the_best_fronts_of_many_bad_points(n_new):
    f = np.random.default_rng(0).random((500, 2))
    f[:100] += 0.1
    rows = jax.device_get(population(f, mask=np.arange(500) < 100 + n_new))
    good, bad, _ = jitted_update(
        rows.take(slice(100)).only(np.zeros(100, bool)), rows.take(slice(100)), rows.take(slice(100, None)), 100
    )
    others = np.setdiff1d(np.arange(100 + n_new), numbers(good))
    level, kept = moocore.pareto_rank(f[others]), np.isin(others, numbers(bad))
    assert kept.sum() == 100 and level[kept].max() <= level[~kept].min() + (n_new > 140)


jitted_update = jax.jit(update_archives, static_argnums=3)


@pytest.mark.slow
def test_cps_picks_a_good_candidate_whenever_there_is_one():
    u = np.linspace(0, 1, 200)[:, None]
    rows = population(np.hstack([u, -u]) + 5 * (u > 0.5), u=u)
    host = jm.NSGA2(200, mutation=jm.operators.PM(eta=0, rate=1.0))
    algorithm = jm.with_cps(host)

    def shares(a):
        return float(jnp.mean(jax.jit(lambda: a.ask(KEY, a.init(KEY, rows, SPACES[2]), 0.0)[0])() < 0.5))

    plain = shares(host)
    assert shares(algorithm) == pytest.approx(1 - (1 - plain) ** 3, abs=0.06) and plain < 0.7


@pytest.mark.parametrize(("n_slots", "n_candidates"), [(10, 3), (150, 2), (150, 5)])
def test_cps_picks_what_numpy_finds_good_in_every_lane(n_slots, n_candidates):
    rng = np.random.default_rng(0)
    points, u = rng.random((50, 2)), rng.random((3, n_slots, 2, n_candidates, 2))
    is_good = points[:, 0] < 0.4
    rows = population(np.column_stack([points[:, 1], -points[:, 1]]) + 5 * ~is_good[:, None], u=points)
    algorithm = jm.with_cps(jm.NSGA2(50), n_candidates)
    pick = jax.jit(jax.vmap(lambda u: algorithm._pick(KEY, algorithm.init(KEY, rows, space(2)), u)))
    picked = np.asarray(pick(u)).ravel()
    good = (is_good[cdist(u.reshape(-1, 2), points).argsort(axis=1)[:, :3]].sum(axis=1) >= 2).reshape(-1, n_candidates)
    np.testing.assert_array_equal(good[np.arange(len(good)), picked], good.any(axis=1))
    assert np.bincount(picked, minlength=n_candidates).min() > 0.6 * len(picked) / n_candidates


@jax.jit
def predictions(algorithm, rows):
    zero = jnp.int32(0)
    return algorithm._predict(Queue(jnp.zeros((40 * rows.f.shape[1], 3)), zero, zero, zero), rows)


@pytest.mark.parametrize(("n_obj", "max_fronts"), [(2, 32), (2, 4), (3, 32)])
@settings(max_examples=10)
@given(seeds)
def test_pfvo_equals_numpy(n_obj, max_fronts, seed):
    rng = np.random.default_rng(seed)
    u, f = rng.random((40, 3)), rng.random((40, n_obj))
    expected = modelling.pfvo_points(u, f, max_fronts=max_fronts)
    with jax.enable_x64(True):
        queue = predictions(jm.with_pfvo(jm.NSGA2(40), max_fronts=max_fronts, normalize=False), population(f, u=u))
    assert queue.length == len(expected)
    np.testing.assert_allclose(np.asarray(queue.u)[: len(expected)], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jm.MOEAD(2, n_neighbors=1), "n_neighbors must be at least 2"),
        (lambda: jm.MOEAD(4, batch_size=5), "batch_size must be at most 4"),
        (lambda: jm.AMMEDA(strategy="S5"), "strategy must be one of"),
        (lambda: jm.NSGA2(crossover=jm.operators.SBX), "crossover must be"),
        (lambda: jm.NSGA2(mutation=0.1), "mutation must be"),
        (lambda: jm.NSGA2(survival="crowding"), "survival must be"),
        (lambda: jm.GDE3(crossover=jm.operators.SBX()), "must be a jm.operators.DE"),
        (lambda: jm.MOEADMO(pool=[0.5]), "pairs"),
        (lambda: jm.with_cps(jm.NSGA2), r"write NSGA2\(\)"),
        (lambda: jm.with_pfvo(jm.NSGA2(), min_fronts=5, max_fronts=4), "max_fronts must be at least 5"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
