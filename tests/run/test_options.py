"""Each entry takes every option that makes sense for it."""

import dataclasses
import inspect

import jax
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.run.options import Options
from tests.support import RandomSearch, parabolas

BOX = jm.BlackBox(parabolas, [-2, -2], 2)
LACKING = {
    jm.minimize: {"devices"},
    jm.sweep: set(),
    jm.compare: {"algorithm"},
    jm.Optimizer: {"progress", "callback", "callback_every", "devices"},  # Its user owns the loop.
}


@pytest.mark.parametrize("entry", LACKING)
def test_the_entries_have_the_same_options_with_the_same_defaults(entry):
    parameters, fields = (
        inspect.signature(entry).parameters,
        {field.name: field for field in dataclasses.fields(Options)},
    )
    assert fields.keys() - parameters.keys() == LACKING[entry]
    assert all(
        parameters[name].default == fields[name].default for name in fields.keys() - LACKING[entry] - {"max_evals"}
    )


def study(**options):
    return jm.compare({"a": BOX, "b": BOX}, {"own": RandomSearch()}, key=0, max_evals=18, **{"n_seeds": 2} | options)


def test_a_study_takes_start_points_an_archive_and_a_callback():
    seen = []
    options = {"initial": {"a": [[0.5, 0]]}, "archive": 3, "history": 2, "history_designs": False, "callback_every": 12}
    results = study(**options, callback=lambda runs: seen.append(int(runs.n_evals[-1])) or len(seen) == 1).results
    first, second = results["a"]["own"], results["b"]["own"]
    assert first[0].evaluations.x[0].tolist() == [0.5, 0] != second[0].evaluations.x[0].tolist()
    assert (
        first.status[0] == jm.Status.CALLBACK and second.n_evals.tolist() == [18, 18] and seen == [12, 12, 18, 12, 18]
    )
    assert second.archive.f.shape == (2, 3, 2) and second.history.x.shape == (2, 2, 6, 0)


def test_a_study_goes_on_from_a_sweep_run_by_run_in_each_block_of_seeds(tmp_path):
    before = jm.sweep(BOX, RandomSearch(), key=1, n_seeds=2, max_evals=6)
    study(initial=before[:1], n_seeds=1, checkpoint=tmp_path)
    for old, new in zip(before, study(initial=before, checkpoint=tmp_path).results["b"]["own"], strict=True):
        np.testing.assert_array_equal(new.evaluations.x[:6], old.x)


def test_a_noisy_study_needs_the_designs_of_its_snapshots():
    box = jm.BlackBox(pytest.fail, [0], 1, noisy=True)
    with pytest.raises(ValueError, match="history_designs=False leaves out"):
        jm.compare({"a": box}, {"own": None}, key=0, n_seeds=2, max_evals=18, history=2, history_designs=False)


def test_an_optimizer_keeps_the_form_of_its_history_in_its_file(tmp_path):
    options = {"history": 3, "history_scale": "log", "history_designs": False}
    jm.Optimizer(RandomSearch(), [-2, -2], 2, max_evals=96, **options).save(tmp_path / "run")
    optimizer = jm.Optimizer.load(tmp_path / "run")
    while not optimizer.done:
        optimizer.tell(x := optimizer.ask(), x)
    history = jax.device_get(optimizer.result().history)
    assert history.n_evals.tolist() == [6, 24, 96] and history.x.shape == (3, 6, 0)
