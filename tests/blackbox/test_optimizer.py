import json

import jax
import numpy as np
import pytest
from hypothesis import given, settings

import jaxmoea as jm
from tests.storage.test_checkpoint import rewritten
from tests.support import RandomSearch, assert_same, parabolas, seeds


def make(algorithm=None, **options):
    return jm.Optimizer(
        algorithm or RandomSearch(4), [-2, -2], [2, 2], n_obj=2, **({"key": 0, "max_evals": 30} | options)
    )


def values(x):
    return np.column_stack(parabolas(x.T))


def to_the_end(optimizer):
    while not optimizer.done:
        optimizer.tell(optimizer.ask(), values(optimizer.ask()))
    return optimizer.result()


@settings(max_examples=10)
@given(seeds)
def test_partial_repeated_and_shuffled_tells_change_nothing(seed):
    rng, optimizer, told = np.random.default_rng(seed), make(), np.zeros((0, 2))
    while not optimizer.done:
        x = rng.permutation(optimizer.ask())[: rng.integers(1, 5)]
        told = np.vstack([told, x])
        again = np.vstack([x, told[rng.integers(len(told), size=2)]])
        optimizer.tell(again, values(again))
        assert optimizer.result().n_evals == len(told)
    assert_same(optimizer.result(), to_the_end(make()))
    assert optimizer.ask().shape == (0, 2) and len(np.unique(told, axis=0)) == 30


def test_a_partial_tell_is_held():
    optimizer = make()
    assert not optimizer.result().mask.any()
    x = optimizer.ask()
    optimizer.tell(x[[2, 0, 3]], values(x[[2, 0, 3]]))
    np.testing.assert_array_equal(optimizer.ask(), x[[1]])
    result = optimizer.result()
    assert optimizer.pending_ids.tolist() == [1] and result.status is jm.Status.INTERRUPTED
    assert result.mask.sum() == 3 and result.n_failed == 0 and result.x.dtype == np.float64
    np.testing.assert_array_equal(result.f[result.mask], values(result.x[result.mask]))
    with pytest.warns(UserWarning, match="told again with other values"):
        optimizer.tell(x[0], [0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o, x: o.tell(x, values(x)[:3]), r"f must have shape \(4, 2\)"),
        (lambda o, x: o.tell(x, values(x).T), r"f must have shape \(4, 2\)"),
        (lambda o, x: o.tell(x, values(x), g=np.ones(4)), r"g must have shape \(4, 0\)"),
        (lambda o, x: o.tell(np.vstack([x[:3], [0, 0]]), values(x)), "Row 3 of x was never asked for"),
        (lambda o, x: o.tell(x.astype(np.float32) + 1e-3, values(x)), "pass ids="),
        (lambda o, x: o.tell(x, values(x), ids=[0, 1, 2, 9]), "ids holds 9"),
        (lambda o, x: o.tell(x, values(x), ids=[1, 0, 2, 3]), "not the design with the id 1"),
    ],
)
def test_a_wrong_tell_changes_nothing(call, message):
    optimizer = make()
    with pytest.raises(ValueError, match=message):
        call(optimizer, optimizer.ask())
    assert optimizer.pending_ids.tolist() == [0, 1, 2, 3]


def test_ids_carry_rows_through_a_text_file():
    optimizer = make()
    while not optimizer.done:
        x, ids = optimizer.ask()[::-1], optimizer.pending_ids[::-1]
        optimizer.tell(x.round(3), values(x).tolist(), ids=ids.astype(float))
    assert_same(optimizer.result(), to_the_end(make()))


def test_a_step_is_traced_once_for_new_seeds_and_equal_algorithms():
    traces = []

    @jm.frozen
    class Counted(RandomSearch):
        def tell(self, key, state, evaluated):
            traces.append(1)
            return super().tell(key, state, evaluated)

    for key in (0, 1):
        to_the_end(make(Counted(4), key=key, max_evals=80 + key))
    assert len(traces) == 1 and not jax.config.jax_enable_x64


@pytest.mark.slow
def test_save_and_load_in_the_middle_of_every_batch(tmp_path):
    options = {"initial": jm.Evaluated([0.5, 0], [0.25, 0.25]), "stop": jm.stop.PPR(99), "history": 2, "archive": 3}
    algorithm, path = jm.MOEADMO(4, batch_size=2), tmp_path / "optimizer.npz"
    optimizer = make(algorithm, **options)
    while not optimizer.done:
        x = optimizer.ask()[-2:]
        optimizer.tell(x, values(x))
        optimizer.save(path)
        optimizer = jm.Optimizer.load(path)
    assert_same(optimizer.result(), to_the_end(make(algorithm, **options)))
    assert_same(jm.load_evaluations(path), optimizer.evaluations())
    assert to_the_end(jm.Optimizer.load(path, max_evals=41)).n_evals == 41
    with pytest.raises(ValueError, match="holds 30 evaluations that this optimiser lacks"):
        make(algorithm, **options).save(path)


def test_absurd_sizes_in_a_header_are_refused(tmp_path):
    make().save(path := tmp_path / "optimizer.npz")
    data = path.read_bytes()
    for old, new in (('"pop_size": 4', '"pop_size": 1000000000'), ('"history": 0', '"history": 1000000000')):
        path.write_bytes(
            rewritten(data, "header.json", lambda h, o=old, n=new: json.dumps(json.loads(h)).replace(o, n))
        )
        with pytest.raises(ValueError, match="sizes in its header"):
            jm.Optimizer.load(path)
