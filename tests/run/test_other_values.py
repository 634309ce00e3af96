"""Values from another problem, or from an edited simulator, never reach a front."""

import functools
import importlib.util
import math
import sys

import jax
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.blackbox.fingerprint import code_digest
from tests.blackbox.test_blackbox import recording, run
from tests.support import RandomSearch, assert_same, parabolas


def shifted(offset, **options):
    problem = jm.Problem(lambda x, offset: x + offset, [0, 0], 1, args=offset)
    return jm.minimize(problem, RandomSearch(), **{"key": 0, "max_evals": 12} | options)


def test_a_start_is_evaluated_again_if_its_args_have_changed():
    old = shifted(0.0)
    for new in (shifted(5.0, initial=old), jax.jit(lambda offset: shifted(offset, initial=old))(5.0)):
        np.testing.assert_allclose(new.f, new.x + 5)
        assert new.n_evals == 12
    assert set(map(tuple, shifted(5.0, initial=old, max_evals=6).x.tolist())) == set(map(tuple, old.x.tolist()))
    assert shifted(0.0, initial=old, max_evals=1).n_evals == 1
    with pytest.raises(ValueError, match=r"evaluated again.* at least 6"):
        shifted(5.0, initial=old, max_evals=5)


def test_a_black_box_refuses_the_values_of_another(tmp_path):
    jm.save(tmp_path / "old", old := run(max_evals=10, name="steel"))
    options = {"key": 0, "max_evals": 10}
    for initial in (old, old.evaluations, jm.load(tmp_path / "old")):
        with pytest.raises(ValueError, match=r"'steel', but this one is 'wood'.* initial=result.front\(\)\[0\]"):
            jm.minimize(jm.BlackBox(parabolas, [-2, -2], 2, name="wood"), RandomSearch(10), initial=initial, **options)
        with pytest.raises(ValueError, match="'steel'"):
            jm.Optimizer(RandomSearch(10), [-2, -2], 2, name="wood", initial=initial, **options)
    assert len(jm.Optimizer(RandomSearch(10), [-2, -2], 2, name="steel", initial=old, **options).to_pandas()) == 10


def test_an_edited_simulator_is_refused_and_a_mended_one_is_checked_once(tmp_path):
    run(max_evals=20, checkpoint=(path := tmp_path / "run"))
    with pytest.raises(ValueError, match=r"fn has been edited, and gives f1 .* trust_checkpoint"):
        run(lambda x: np.multiply(parabolas(x), [1, 1.000001]), checkpoint=path)
    stored = jm.load_evaluations(path).x.tolist()
    with pytest.raises(ValueError, match="fails on a stored design"), pytest.warns(UserWarning, match="failed"):
        run(lambda x: (1 / (x.tolist() not in stored), 0), 20 + 5, checkpoint=path)
    np.testing.assert_array_equal(jm.load_evaluations(path).x, stored)
    run(recording(calls := []), 30, path)
    assert len(calls) == 10 + 1
    assert_same(run(recording(calls), checkpoint=path), run())
    assert len(calls) == 35 + 1


def test_a_refusal_changes_no_file_and_a_noisy_function_needs_the_users_word(tmp_path):
    run(max_evals=10, checkpoint=(path := tmp_path / "run"), noisy=True)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="noise hides whether that matters"):
        run(recording(calls := []), checkpoint=path, noisy=True)
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()} and not calls
    run(recording(calls), 20, path, noisy=True, trust_checkpoint=True)
    assert run(recording(calls), 30, path, noisy=True).n_evals == 30 and len(calls) == 20


SOURCE = """
import math, os, time
LOAD, STEEL, BEGAN = 5, "soft", time.time()
SIZES = {"wall": 2}
def stress(x):
    return LOAD * x / SIZES["wall"]
class Beam:
    def mass(self, x):
        return math.pi * x
def simulate(x, n=3):
    print(STEEL, BEGAN, os.getpid())
    return stress(x) + n, Beam().mass(x)
"""


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ("def stress", "# A comment.\n\ndef stress", True),
        ("import math", "UNUSED = 1\nimport math", True),
        *(
            (*edit, False)
            for edit in [
                ("= 5", "= 6"),
                ("soft", "hard"),
                (": 2", ": 3"),
                ("* x /", "* x *"),
                (".pi", ".e"),
                ("n=3", "n=4"),
            ]
        ),
    ],
)
def test_which_edits_change_a_functions_digest(old, new, is_same, tmp_path, monkeypatch):
    def digest(folder, source):
        (tmp_path / folder).mkdir()
        (path := tmp_path / folder / "own.py").write_text(source)
        module = importlib.util.module_from_spec(spec := importlib.util.spec_from_file_location("own", path))
        monkeypatch.setitem(sys.modules, "own", module)
        spec.loader.exec_module(module)
        return code_digest(module.simulate)

    assert (digest("before", SOURCE) == digest("after", SOURCE.replace(old, new))) == is_same


def test_the_floats_that_a_function_holds_are_in_its_digest():
    makers = (
        (lambda a: lambda x: a * x),
        (lambda a: functools.partial(math.pow, a)),
        (lambda a: functools.partial(np.dot, np.full(2, a))),
    )
    for make in makers:
        assert code_digest(make(1.0)) == code_digest(make(1.0)) != code_digest(make(2.0))
