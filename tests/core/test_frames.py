"""Sheets as people save them: each gives the clean result, or an error that names the cause."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmoea as jm
from jaxmoea.core.inputs import as_values, read_designs
from jaxmoea.core.rows import make_rows
from jaxmoea.run.display import frame
from tests.support import EVERY_KIND, RandomSearch, seeds

VARIABLES = {"width": jm.Real(1, 2, step=0.1), "layers": jm.Integer(1, 8), "material": jm.Choice(["=alloy", "Eiße"])}
NAMES = {"variables": VARIABLES | {"coated": jm.Binary()}, "objectives": {"cost": "min", "life": "max"}}
TASK = jm.BlackBox(print, **NAMES).task
TEXT = "width,layers,material,coated,cost,life\n1.5,3,=alloy,True,10.5,7\n1.7,8,Eiße,False,20.25,9\n"
CLEAN = pd.read_csv(io.StringIO(TEXT))
ROWS = [[1.5, 3, 0, 1, 10.5, 7], [1.7, 8, 1, 0, 20.25, 9]]


def read(table, task=TASK):
    x = read_designs("initial", task, table)[0]
    return as_values(task, x, table, None, None, "initial.")[0].numbers


def saved(text, encoding="utf-8", read_as=None, **options):
    return pd.read_csv(io.BytesIO(text.encode(encoding)), encoding=read_as, **options)


def with_cell(column, cell):
    return CLEAN.assign(**{column: [CLEAN[column][0], cell]})


SAME = {
    "columns in another order": CLEAN.iloc[:, ::-1],
    "space and case in a header": CLEAN.rename(columns={"cost": " Cost"}),
    "a column of notes": CLEAN.assign(notes=["fine", None]),
    "an empty row": saved(TEXT.replace("7\n", "7\n,,,,,\n")),
    "numbers as text": CLEAN.astype(str),
    "integers as floats": CLEAN.astype({"layers": float, "coated": float}),
    "nullable dtypes": CLEAN.convert_dtypes(),
    "categories": CLEAN.astype({"material": "category"}),
    "a variable in the index": CLEAN.set_index("width"),
    "capitals": saved(TEXT.upper()),
    "space after commas": saved(TEXT.replace(",", ", ")),
    "a spreadsheet's apostrophe and words": saved(TEXT.replace("=", "'=").replace("True", "yes")),
    "a byte-order mark": saved(TEXT, "utf-8-sig"),
    "UTF-16 with tabs": saved(TEXT.replace(",", "\t"), "utf-16", "utf-16", sep="\t"),
    "decimal commas": saved(TEXT.replace(",", ";").replace(".", ","), "cp1252", "cp1252", sep=";", decimal=","),
    "float32": CLEAN.astype({"width": np.float32}),
}
REFUSED = {
    "a missing column": (CLEAN.drop(columns="layers"), "no column 'layers'.* Add it"),
    "a unit in a header": (CLEAN.rename(columns={"cost": "cost (EUR)"}), r"If 'cost \(EUR\)' is meant, rename it"),
    "a doubled column": (CLEAN.assign(COST=1), "column 'cost' twice.* Remove or rename one"),
    "a doubled column in a file": (saved(CLEAN.assign(z=1).to_csv().replace(",z", ",life")), "'life' twice"),
    "a decimal comma": (with_cell("cost", "1,5"), "'cost' holds '1,5' in row 1.* decimal=','"),
    "n/a": (with_cell("life", "n/a"), "'life' holds 'n/a' in row 1.* Correct it"),
    "n/a in a file": (saved(TEXT.replace("20.25", "n/a")), "'cost' is blank or 'n/a' in row 1.* 'failed'"),
    "an unknown option": (with_cell("material", "oak"), "'material' holds 'oak' in row 1.* '=alloy', 'Eiße'"),
    "a fraction": (with_cell("layers", 2.5), "'layers' is 2.5 in row 1, but must be a whole number"),
    "off the steps": (with_cell("width", 1.55), "'width' is 1.55 in row 1.* steps of 0.1"),
    "a title": (saved("Trials of May,,,,,\n" + TEXT), "header seems to be in row 0.* skiprows="),
    "a short title": (saved("Trials of May\n" + TEXT), "below a title.* skiprows="),
    "semicolons": (saved(TEXT.replace(",", ";")), "sep=';'"),
    "the wrong encoding": (saved(TEXT, read_as="latin-1"), "'material' .* in row 1.* encoding="),
    "a comma at the end of each row": (saved(TEXT.replace("7\n", "7,\n")), "index_col=False"),
}


@pytest.mark.parametrize("name", SAME)
def test_an_untidy_sheet_is_the_clean_one(name):
    assert read(SAME[name]).tolist() == ROWS


@pytest.mark.parametrize("name", REFUSED)
def test_a_faulty_sheet_names_the_column_the_row_and_the_cure(name):
    with pytest.raises(ValueError, match=REFUSED[name][1]):
        read(REFUSED[name][0])


def test_a_failed_row_needs_no_values():
    rows = read(with_cell("cost", None).assign(Status=["done", "FAILED"]))
    assert rows[0].tolist() == ROWS[0] and np.isnan(rows[1, 4]) and rows[1, 5] == 9


def test_without_names_a_frame_is_read_in_order_unless_it_has_ours():
    task = jm.BlackBox(print, [0, 0], 9).task
    for table in ({"b": [1], "a": [2]}, {"x1": [2], "x0": [1]}):
        assert read_designs("initial", task, pd.DataFrame(table))[0].tolist() == [[1, 2]]


@given(seeds, st.permutations(range(17)))
def test_every_kind_comes_back_from_a_file_in_any_order(seed, order):
    task, rng = jm.BlackBox(print, variables=EVERY_KIND).task, np.random.default_rng(seed)
    row = [rng.uniform(0.1, 1), rng.integers(100, 121) / 10, rng.integers(1, 9), 1.6, rng.integers(3)]
    x = np.hstack([row, rng.integers(2, size=3), rng.permutation(4), rng.dirichlet([1, 1, 1])])[None]
    f = rng.normal(size=(1, 2))
    table = frame(task.names, make_rows(x, f=f)).iloc[:, order]
    np.testing.assert_allclose(read(saved(table.to_csv()), task), np.hstack([x, f]), rtol=1e-12)


def test_start_points_and_told_values_are_read_by_name():
    optimizer = jm.Optimizer(RandomSearch(4), **NAMES, max_evals=8, initial=SAME["columns in another order"])
    designs = optimizer.ask()
    assert len(designs) == 2 and optimizer.result().n_evals == 0
    sheet = pd.DataFrame(designs).assign(life=[1, 2], cost=[30, 40]).iloc[::-1, ::-1]
    optimizer.tell(sheet, sheet)
    assert optimizer.evaluations().f.tolist() == [[30, 1], [40, 2]]
    pd.testing.assert_frame_equal(optimizer.result().to_pandas(), CLEAN, check_dtype=False)
    assert jm.Optimizer(RandomSearch(4), **NAMES, max_evals=8, initial=CLEAN.iloc[:, :4]).ask()[:2] == [
        {"width": 1.5, "layers": 3, "material": "=alloy", "coated": True},
        {"width": 1.7, "layers": 8, "material": "Eiße", "coated": False},
    ]
