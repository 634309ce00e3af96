"""Names, defaults, bounds and argument checks."""

import jax
import pytest

from jaxmoea import problems


@pytest.mark.parametrize("name", [name for name in problems.__all__ if name != "Benchmark"])
def test_built_twice_has_one_structure(name):
    first, second = getattr(problems, name)(), getattr(problems, name)()
    assert jax.tree.structure(first) == jax.tree.structure(second)
    assert first.name == name.upper().replace("_", "-").replace("CMOP", "-CMOP")


def test_variant_changes_only_the_problems_that_differ():
    factories = {i: getattr(problems, f"zzj{i}") for i in range(1, 11)}
    changed = [i for i, fn in factories.items() if jax.tree.structure(fn()) != jax.tree.structure(fn(variant="matlab"))]
    assert changed == [6, 9, 10]


def test_default_sizes():
    assert [getattr(problems, f"dtlz{i}")(n_obj=4).n_var for i in range(1, 8)] == [8, 13, 13, 13, 13, 13, 23]
    assert [getattr(problems, f"lz{i}")().n_var for i in range(1, 10)] == [30] * 5 + [10] * 3 + [30]


@pytest.mark.parametrize(
    ("names", "lower", "upper"),
    [
        ("zzj1 zzj2 zzj3 zzj4 zzj5 zzj6 zzj7 zzj8 lz1 lz7 lz8 ammeda_f4", [0, 0, 0], [1, 1, 1]),
        ("zzj9 zzj10", [0, 0, 0], [1, 10, 10]),
        ("lz2 lz3 lz4 lz5 lz9", [0, -1, -1], [1, 1, 1]),
        ("lz6", [0, 0, -2], [1, 1, 2]),
        ("fon", [-2, -2, -2], [2, 2, 2]),
    ],
)
def test_bounds(names, lower, upper):
    for name in names.split():
        problem = getattr(problems, name)()
        assert problem.lower.tolist() == lower + lower[-1:] * (problem.n_var - 3)
        assert problem.upper.tolist() == upper + upper[-1:] * (problem.n_var - 3)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("zdt1", {"n_var": 1}, "n_var must be at least 2"),
        ("zzj4", {"n_var": 2}, "n_var must be at least 3"),
        ("zzj1", {"variant": "paper"}, "variant must be one of 'table', 'matlab'"),
        ("lz1", {"n_var": 2}, "n_var must be at least 3"),
        ("lz6", {"n_var": 4}, "n_var must be at least 5"),
        ("fon", {"n_var": 0}, "n_var must be at least 1"),
        ("dtlz2", {"n_obj": 1}, "n_obj must be at least 2"),
        ("dtlz2", {"n_var": 3, "n_obj": 4}, "n_var must be at least n_obj=4"),
        ("wfg4", {"k": 5}, "k must be a multiple of n_obj - 1"),
        ("wfg4", {"n_obj": 13}, "Try n_var=44"),
        ("wfg2", {"n_var": 23}, "must be even"),
        ("wfg3", {"n_var": 23}, "must be even"),
    ],
)
def test_bad_arguments(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(problems, name)(**arguments)
