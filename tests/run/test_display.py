"""How results print, and their frames."""

import html.parser

import jax
import numpy as np
import pytest

import jaxmoea as jm

LABELS = ["=alloy", "$x_1", "<b>bold</b>"]
PROBLEM = jm.Problem(
    lambda d: {"life": d["wall"] * (1 + (d["<kind>"] == 2)), "cost": d["wall"] * (1 + d["<kind>"])},
    variables={"wall": jm.Real(1, 2), "<kind>": jm.Choice(LABELS)},
    objectives={"cost": "min", "life": "max"},
    constraints=lambda d: d["wall"] - 1.9,
)


@pytest.fixture(scope="module")
def runs():
    return jm.sweep(PROBLEM, jm.NSGA2(20), key=0, n_seeds=2, max_evals=200, history=2)


def test_the_frame_is_the_front_by_name(runs):
    table, (x, f) = runs[1].to_pandas(), runs[1].front()
    assert list(table) == ["wall", "<kind>", "cost", "life", "g0"] and set(table["<kind>"]) == {LABELS[0], LABELS[2]}
    np.testing.assert_allclose(table["cost"], table["wall"] * (1 + table["<kind>"].map(LABELS.index)), rtol=1e-6)
    np.testing.assert_allclose(table["g0"], table["wall"] - 1.9, atol=1e-6)
    assert table["<kind>"].tolist() == x["<kind>"].tolist() and (table[["cost", "life"]] == f).all(axis=None)
    for form in (x, table, [jm.choose(runs[1], {"cost": 1, "life": 0})[0]]):
        values = PROBLEM.evaluate(form)
        np.testing.assert_allclose(values, f[: len(values)], rtol=1e-6)
    assert runs.to_pandas().query("seed == 1")["life"].tolist() == f[:, 1].tolist()
    assert list(runs.history.to_pandas())[:3] == ["seed", "snapshot", "wall"]


def test_a_result_prints_as_a_short_table(runs):
    (title, header, *rows, note), f = str(runs[0]).splitlines(), runs[0].front()[1]
    assert title == repr(runs[0]) and header.split() == ["wall", "<kind>", "cost", "life", "(max)"]
    assert len(rows) == 10 and f"10 of {len(f)} rows" in note and rows[0].split()[2] == "=alloy"
    np.testing.assert_allclose([np.array(row.split()[-2:], float) for row in (rows[0], rows[-1])], f[[0, -1]], 1e-4)


def test_names_stay_text_in_a_notebook(runs):
    tags, texts, parser = set(), set(), html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.add
    parser.feed(runs[0]._repr_html_())
    assert tags == {"div", "p", "table", "tr", "th", "td"} and {"<kind>", "<b>bold</b>"} <= texts


def test_a_sweeps_statuses_are_words_and_still_numbers(runs):
    assert str(runs.status) == "[BUDGET BUDGET]" and str(runs).count("BUDGET") == 3
    assert runs.status[0] is jm.Status.BUDGET and (runs.status == 0).all() and str(runs.status + 1) == "[1 1]"


def test_odd_results_print_too(runs):
    f = np.zeros((1, 2))
    wide = jm.Solutions(np.zeros((1, 500)), f, f[:, :0], f[:, :0], f[:, 0], *np.ones((2, 1), bool), (False, False))
    assert max(map(len, str(wide).splitlines())) < 100 and list(wide.to_pandas())[-3:] == ["x499", "f0", "f1"]
    assert "The front is empty" in str(jax.tree.map(np.zeros_like, runs[0]))
    assert "\n" not in str(jax.tree.map(np.shape, runs))
