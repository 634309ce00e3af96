import json
import socket

import jax
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.compiled.devices import group_seeds, most_lanes
from tests.support import finish, parabolas, start_python

PRELUDE = """
import json, sys, jax, numpy as np, jaxmoea as jm
def parabolas(x):
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2
def sweep(max_evals, **options):
    return jm.sweep(jm.Problem(parabolas, [-2, -2], 2), jm.NSGA2(10), key=0, n_seeds=7, max_evals=max_evals, **options)
"""


def first_populations(n_seeds=7):
    return jm.sweep(jm.Problem(parabolas, [-2, -2], 2), jm.NSGA2(10), key=0, n_seeds=n_seeds, max_evals=10).x


@pytest.mark.slow
def test_seven_seeds_on_three_devices(tmp_path):
    code = """
whole = sweep(95)
sweep(50, checkpoint=sys.argv[1])
assert np.array_equal(sweep(95, checkpoint=sys.argv[1]).x, whole.x) and (whole.n_evals == 95).all()
assert "num_partitions = 3" in jax.jit(lambda: sweep(95).f).lower().as_text()
print(json.dumps(sweep(10).x.tolist()))
"""
    output = finish(start_python(PRELUDE + code, tmp_path / "run.npz", JAX_NUM_CPU_DEVICES="3"))
    np.testing.assert_allclose(json.loads(output), first_populations(), atol=1e-6)


@pytest.mark.slow
def test_two_hosts_on_loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    code = """
jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[1])
import time
calls = []

def fn(x):
    time.sleep(35 * (not calls and sys.argv[2] == "1"))  # JAX's collectives wait for 30 s.
    calls.append(x)
    return 1e9 + x[0], 1e9 - x[0]

box = jm.BlackBox(fn, [0], [1])
late, alone = (jm.sweep(box, jm.NSGA2(4), key=0, n_seeds=n, max_evals=4) for n in (3, 1))
assert late.f.dtype == alone.f.dtype == "float64" and (late.f[..., 0] == 1e9 + late.x[..., 0]).all()
assert late.evaluations.f.shape == (3, 4, 2) and len(calls) == {"0": 12, "1": 4}[sys.argv[2]]
print(json.dumps([sweep(10).x.tolist(), sweep(35).n_evals.tolist(), late.f.tolist(), alone.f.tolist()]))
"""
    hosts = [start_python(PRELUDE + code, address, number) for number in range(2)]
    try:
        outputs = [json.loads(finish(host).splitlines()[-1]) for host in hosts]
    finally:
        for host in hosts:
            host.kill()
    assert outputs[0] == outputs[1] and outputs[0][1] == [35] * 7
    np.testing.assert_allclose(outputs[0][0], first_populations(), atol=1e-6)


def test_groups_cover_every_seed_in_order():
    layout = group_seeds(75, most_lanes(jax.devices()[0], 100, int), jax.devices())
    assert layout.n_groups == 3 and layout.seeds(75).ravel().tolist() == list(range(75))
    assert most_lanes(jax.devices()[0], 10**8, int) == 1
    np.testing.assert_allclose(first_populations(65)[:7], first_populations(), atol=1e-6)
    assert len(np.unique(first_populations(65)[:, 0], axis=0)) == 65


def test_importing_changes_no_setting_and_the_helpers_do(tmp_path):
    code = """
import os, sys, jax
before = dict(jax.config.values)
import jaxmoea as jm
assert all(jax.config.values[name] == value for name, value in before.items())
assert not {"matplotlib", "pandas", "optax", "scipy.stats"} & set(sys.modules)
jm.keep_compiled(sys.argv[1])
assert jm.use_all_cores() == jax.device_count()
jm.pareto.is_nondominated([[1, 2]])
print(len(os.listdir(sys.argv[1])))
"""
    assert int(finish(start_python(code, tmp_path))) > 0
