"""A cluster on loopback."""

import os
import threading
import time

import dask
import pytest
from distributed import Client, LocalCluster

import jaxmoea as jm
from tests.blackbox.simulators import parabolas
from tests.blackbox.test_blackbox import SMALL, run
from tests.blackbox.test_pools import until
from tests.support import assert_same

pytestmark = pytest.mark.filterwarnings("ignore:An evaluation failed", "ignore:Each batch")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "threads_per_worker": 5, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_whole_batches_give_what_one_process_does(client):
    assert_same(run(parabolas, executor=client.get_executor(pure=False)), run())


def test_what_finishes_after_the_time_is_up_is_kept_and_nothing_new_starts(client, tmp_path):
    def fn(x):
        time.sleep(0.2)
        (tmp_path / x.tobytes().hex()).touch()
        return parabolas(x)

    result = run(fn, 10**6, stop=jm.stop.WallTime(1.1), executor=client.get_executor(pure=False))
    time.sleep(0.5)
    assert result.status is jm.Status.STOPPED and result.n_evals == len(list(tmp_path.iterdir())) >= 10


@pytest.mark.slow
def test_a_killed_workers_other_designs_are_tried_again_and_an_added_worker_is_used(client, tmp_path):
    def fn(x):
        time.sleep(0.1)
        if x[0] == 2:
            os._exit(1)
        return parabolas(x)[0], os.getpid()

    box = jm.BlackBox(fn, [-2, -2], [2, 2], executor=client.get_executor(pure=False), workers=10)
    rows = jm.minimize(box, SMALL, key=0, max_evals=30, initial=[[0, 0], [2, 0]]).evaluations
    assert rows.reason.tolist() == ["", "worker died"] + [""] * 28

    def slow(x):
        (tmp_path / "begun").touch()
        while not (tmp_path / "added").exists():
            time.sleep(0.05)
        time.sleep(0.1)
        return parabolas(x)[0], os.getpid()

    def add_a_worker():
        until((tmp_path / "begun").exists)
        client.cluster.scale(2)
        client.wait_for_workers(2)
        (tmp_path / "added").touch()

    threading.Thread(target=add_a_worker).start()
    result = run(slow, 40, executor=client.get_executor(pure=False), workers=10, timeout=200)
    assert len(set(result.evaluations.f[:, 1])) == 2 and result.n_failed == 0


def test_wall_time_does_not_wait_for_what_has_no_worker(client):
    client.cluster.scale(0)
    until(lambda: not client.nthreads())
    result = run(stop=jm.stop.WallTime(0.1), executor=client.get_executor(pure=False))
    assert result.n_evals == 0
