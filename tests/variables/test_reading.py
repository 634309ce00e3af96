"""One rule reads a design, whichever way it comes in, and a text file never turns one option into another."""

import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmoea as jm
from tests.support import RandomSearch, seeds

SMALL = RandomSearch(8)


def laboratory(options, kind=jm.Choice):
    return jm.Optimizer(SMALL, variables={"rate": jm.Real(0, 1), "depth": kind(options)}, max_evals=50)


def through_a_file(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)), **options)


WAYS = {
    "one dict": lambda value: {"rate": 0.5, "depth": value},
    "a list of dicts": lambda value: [{"rate": 0.5, "depth": value}],
    "a dict of lists": lambda value: {"rate": [0.5], "depth": [value]},
    "a frame": lambda value: pd.DataFrame({"rate": [0.5], "depth": pd.Series([value], dtype=object)}),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("options", "stranger"), [([None, 4, 8, 16], 2), (["auto", 0.5, 3], 1), (["a", "b"], 0), ([(1, 2), 7], 1.0)]
)
def test_a_value_is_never_taken_for_a_position(way, options, stranger):
    optimizer = laboratory(options)
    with pytest.raises(ValueError, match=f"'depth'.* one of .*{options[-1]}"):
        optimizer.add(WAYS[way](stranger), [[1, 2]])
    with pytest.raises(ValueError, match=f"'depth'.* one of .*{options[-1]}"):
        variables = {"rate": jm.Real(0, 1), "depth": jm.Choice(options)}
        jm.Optimizer(SMALL, variables=variables, max_evals=50, initial=WAYS[way](stranger))
    for option in options:
        optimizer.add(WAYS[way](option), [[1, 2]])
    assert optimizer.to_pandas().depth.tolist() == options


MERGED = [["1.1", "1.10"], ["1", "01"], [None, "NA"], ["1e3", "1000"], ["true", "TRUE"], ["null", "nan"]]


@pytest.mark.parametrize("kind", [jm.Choice, jm.Ordered])
@pytest.mark.parametrize("options", MERGED, ids=str)
def test_options_that_a_file_merges_are_told_apart_by_id_or_refused(options, kind):
    optimizer = laboratory(options, kind)
    optimizer.ask(8)
    asked = optimizer.to_pandas().assign(f0=1.0, f1=np.arange(8.0))
    assert set(asked.depth) == set(options)
    with pytest.raises(ValueError, match="dtype=str") as refusal:
        optimizer.add(through_a_file(asked))
    assert all(repr(option) in str(refusal.value) for option in options)
    optimizer.tell(through_a_file(asked))
    optimizer.add(through_a_file(asked, dtype=str, keep_default_na=False))
    assert optimizer.to_pandas().depth.tolist() == 2 * asked.depth.tolist()


AWKWARD = [
    *("1.1", "1.10", "1", "01", "NA", "nan", "None", "", " ", "a", "A", " a", "a,b", 'say "x"', "two\nlines", "Eiße"),
    *("=1+1", "true", "1e3", "inf", None, True, 0, 2, 16, 0.1, 1e-12, 2**40, (1, 2), ("a",)),
]
options = st.lists(st.sampled_from(AWKWARD), min_size=1, max_size=4, unique_by=(str, lambda value: (value,)))
kinds = st.one_of(
    options.map(jm.Choice),
    options.map(lambda values: jm.Choice(values, shape=2)),
    st.lists(st.sampled_from([v for v in AWKWARD if type(v) is str]), min_size=1, max_size=4, unique=True).map(
        jm.Ordered
    ),
    st.sampled_from(
        [
            *(jm.Real(-1e6, 1e-3), jm.Real(1e-9, 1, log=True), jm.Real(1e6, 1e6 + 1), jm.Real(0, 0.7, step=0.1)),
            *(jm.Real(0, 1, shape=(2, 2)), jm.Integer(-3, 3), jm.Integer(1, 10**6, log=True), jm.Binary(shape=2)),
            *(jm.Permutation(3), jm.Simplex(3), jm.Ordered([0.1, 0.30000000000000004, 2])),
        ]
    ),
)
names = st.sampled_from(["a", "A ", "id", "status", "rate (%)", "Größe", "=x", "1"])


@pytest.mark.slow
@settings(max_examples=30)
@given(st.dictionaries(names, kinds, min_size=1, max_size=4), seeds)
def test_each_row_comes_back_from_a_file_as_it_was_or_is_refused_by_name(variables, seed):
    optimizer = jm.Optimizer(SMALL, variables=variables, key=seed, max_evals=50, cache=False)
    optimizer.ask(8)
    asked = optimizer.to_pandas()
    asked[["f0", "f1"]] = np.random.default_rng(seed).integers(1000, size=(len(asked), 2))
    sheet = through_a_file(asked.sample(frac=1, random_state=0))
    optimizer.tell(sheet)
    told = optimizer.evaluations()
    try:
        optimizer.add(sheet.sort_values(sheet.columns[0]))
    except ValueError as error:
        assert any(f"column {name!r}"[:-1] in str(error) for name in variables) and "keep_default_na" in str(error)
    with tempfile.TemporaryDirectory() as folder:
        optimizer.save(path := Path(folder) / "lab")
        loaded = jm.Optimizer.load(path)
    kept = [column for column in asked.columns[1:] if "pending" not in asked[column].tolist()]
    for rows in np.split(np.arange(len(loaded.to_pandas())), len(loaded.to_pandas()) // len(told.x)):
        pd.testing.assert_frame_equal(
            loaded.to_pandas().iloc[rows][kept].reset_index(drop=True), asked[kept], check_dtype=False, rtol=1e-14
        )
