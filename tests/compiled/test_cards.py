"""Faults that only a GPU shows, each imitated on a CPU."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxmoea as jm
from bench.gpu.counting import bind, interpret
from jaxmoea.compilation.placement import forms_for
from jaxmoea.compiled import chunks
from jaxmoea.compiled.devices import most_lanes
from jaxmoea.run.options import Options
from jaxmoea.run.plan import make_setup
from tests.support import declared, finish, start_python

SECOND_BACKEND = """
import inspect, sys, jax, numpy as np
from jax._src import compiler, xla_bridge
from jax._src.interpreters import pxla
xla_bridge.register_backend_factory("card", xla_bridge.make_cpu_client, priority=1000)
import jaxmoea as jm
assert not xla_bridge.backends_are_initialized()
card, cpus, used = jax.devices()[0], jax.devices("cpu"), set()
assert card.client is not cpus[0].client

def watch(module, name, parameter):
    fn = getattr(module, name)

    def watched(*args, **options):
        given = inspect.signature(fn).bind(*args, **options).arguments
        used.update(given[parameter])
        return fn(*args, **options)

    setattr(module, name, watched)

watch(compiler, "compile_or_get_cached", "executable_devices")
watch(pxla, "batched_device_put", "devices")

def uses(fn, *args, **options):
    used.clear()
    fn(*args, **options)
    return set(used)
"""


@pytest.mark.slow
def test_a_black_box_leaves_the_card_to_the_simulator(tmp_path):
    code = """
box = jm.BlackBox(lambda x: (x[0], 1 - x[0] + x[1]), [0, 0], 1, repair=lambda x: x.round(2))

def everything():
    for budget in (20, 30):
        result = jm.minimize(box, jm.NSGA2(10), key=0, max_evals=budget, history=2, checkpoint=sys.argv[1] + "/a.npz")
    print(result, jm.choose(result), result.hypervolume([2, 2]), jm.estimate_front(box, result, 5))
    print(jm.compare({"box": box}, {"a": jm.NSGA2(10)}, key=0, n_seeds=2, max_evals=20))
    optimizer = jm.Optimizer(jm.NSGA2(10), [0, 0], 1, key=0, max_evals=30)
    optimizer.tell(optimizer.ask(), optimizer.ask())
    optimizer.save(sys.argv[1] + "/b.npz")
    jm.Optimizer.load(sys.argv[1] + "/b.npz").ask(3)

assert uses(everything) == {cpus[0]}
places = set()
simulator = jm.BlackBox(lambda x: places.update(jax.numpy.asarray(x).devices()) or x, [0, 0], 1)
jm.minimize(simulator, jm.NSGA2(10), key=0, max_evals=10)
assert places == {card}
with jax.default_device(card):
    assert uses(jm.minimize, box, jm.NSGA2(6), key=0, max_evals=6) == {card}
"""
    finish(start_python(SECOND_BACKEND + code, tmp_path, JAX_PLATFORMS=""))


@pytest.mark.slow
def test_a_sweep_goes_where_jax_is_told_to():
    code = """
from jax.sharding import AxisType, Mesh

def sweep(args=0.0, **options):
    problem = jm.Problem(lambda x, a: (x[0], a - x[0] + x[1]), [0, 0], 1, args=args)
    return jm.sweep(problem, jm.NSGA2(8), key=0, n_seeds=3, max_evals=8, **options).f

expected = np.asarray(sweep())
assert uses(sweep, devices=cpus[:1]) == {cpus[0]} == sweep(devices=cpus[:1]).devices()
assert sweep(jax.device_put(0.0, cpus[2])).devices() == {cpus[2]}
with jax.default_device(cpus[1]):
    assert uses(sweep) == {cpus[1]} == sweep().devices()
for kind in (AxisType.Auto, AxisType.Explicit):
    with jax.set_mesh(Mesh(np.array(cpus[1:]), ("mine",), axis_types=(kind,))):
        assert uses(sweep) == set(cpus[1:]) == jax.jit(sweep)().devices()
        for f in (sweep(), jax.jit(sweep)()):
            np.testing.assert_allclose(f, expected, atol=1e-6)
"""
    finish(start_python(SECOND_BACKEND + code, JAX_PLATFORMS="", JAX_NUM_CPU_DEVICES="3"))


def lanes_on_a_card(problem, algorithm):
    card = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 60 * 2**30})
    setup = make_setup(problem.task, Options(algorithm=algorithm, max_evals=10_000))
    return most_lanes(card, 0, lambda: chunks.sizes_of_a_run(problem, setup, "gpu")[1])


def test_a_cards_groups_allow_for_tables_of_pairs_and_for_the_objectives_work():
    """SPEA2 sorts a table of 2,000 x 2,000 distances with their places, and the objective has 10^6 numbers a design."""
    assert 1 < lanes_on_a_card(jm.problems.zdt1(), jm.SPEA2(1000)) < 30 * 2**30 / (8 * 2000**2)
    hungry = jm.Problem(lambda x: jnp.sort(jnp.sin(x[0] * jnp.arange(1e6)))[:2], [0], 1)
    assert 1 < lanes_on_a_card(hungry, jm.NSGA2()) < 30 * 2**30 / (100 * 4e6)
    assert lanes_on_a_card(jm.problems.zdt1(), jm.NSGA2()) >= 1024


def with_rough_division(fn, form, x, last_places):
    def rule(equation, operands):
        (first, *rest) = bind(equation, operands)
        if equation.primitive.name == "div" and first.dtype == np.float32:
            moved = lax.bitcast_convert_type(lax.bitcast_convert_type(first, jnp.int32) + last_places, first.dtype)
            first = jnp.where(first == 0, 0, moved)
        return [first, *rest]

    with forms_for(form):
        closed = jax.make_jaxpr(lambda x: fn(x))(x)
    return np.asarray(jax.jit(lambda x: interpret(closed, [x], rule)[0])(x))


@pytest.mark.parametrize("last_places", [-2, 1, 2])
def test_steps_integers_and_bounds_are_exact_though_division_is_not(last_places):
    space = declared([jm.Real(10, 110, step=0.1), jm.Real(0, 1, step=0.001), jm.Integer(0, 2**21), jm.Real(0, 3)])
    k = np.arange(1001)
    x = np.float32([(100 + k) / 10, k / 1000, 2**21 - k, 3 * (k % 2)]).T

    def there_and_back(x):
        return space.decode(space.encode(x))

    np.testing.assert_array_equal(with_rough_division(there_and_back, "gpu", x, last_places), x)
    assert (with_rough_division(there_and_back, "cpu", x, last_places) != x).any()


def network(scale, precision=None):
    """Its products round their factors to TF32 in a batch of over 8 designs, as a GPU's may."""
    first, second = np.random.default_rng(0).normal(size=(2, 16, 16)).astype(np.float32) / 4
    factor = jax.custom_batching.custom_vmap(lambda v: v)
    factor.def_vmap(lambda size, _, v: (lax.reduce_precision(v, 8, 10) if size > 8 else v, True))

    def fn(x):
        y = jnp.matmul(second, factor(jnp.tanh(jnp.matmul(first, factor(x), precision=precision))), precision=precision)
        return scale * jnp.sum((y - 0.3) ** 2), y[0] - y[1]

    return jm.Problem(fn, [-1] * 16, 1)


@pytest.mark.slow
def test_a_checkpoint_resumes_though_products_are_rounded_and_another_problems_does_not(tmp_path):
    def run(problem, budget, name="run.npz"):
        return jm.minimize(problem, jm.NSGA2(20), key=0, max_evals=budget, checkpoint=tmp_path / name)

    run(network(1.0), 400)
    assert run(network(1.0), 500).n_evals == 500
    with pytest.raises(ValueError, match="belongs to another run"):
        run(network(1.02), 600)
    run(network(1.0, "highest"), 400, "exact.npz")
    with pytest.raises(ValueError, match="belongs to another run"):  # No rounding explains it there.
        run(network(1.0, "highest"), 500, "exact.npz")
