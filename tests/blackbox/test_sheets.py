"""A laboratory's record stays true, whatever is done to its sheet."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from tests.blackbox.test_optimizer import make
from tests.variables.test_reading import SMALL


@pytest.mark.parametrize("as_sheet", [False, True])
@pytest.mark.parametrize(
    ("variable", "designs"),
    [(jm.Real(1e-9, 1, log=True), [1.2e-8, 2.4e-8]), (jm.Integer(1, 10**6, log=True), [20, 50])],
)
def test_swapped_ids_are_judged_on_the_scale_that_is_searched(variable, designs, as_sheet):
    optimizer = jm.Optimizer(SMALL, variables={"a": variable}, max_evals=20, initial={"a": designs})
    optimizer.ask(2)

    def tell(values):
        if as_sheet:
            return optimizer.tell(optimizer.to_pandas().assign(a=values, f0=1.0, f1=2.0))
        optimizer.tell({"a": values}, [[1, 2], [1, 2]], ids=optimizer.pending_ids)

    with pytest.raises(ValueError, match="is not the design with the id"):
        tell(designs[::-1])
    tell(designs)
    assert optimizer.to_pandas().a.tolist() == pytest.approx(designs)


@pytest.mark.parametrize("status", ["failed", "abandoned"])
@pytest.mark.parametrize("verb", ["tell", "add"])
def test_typed_values_are_taken_whatever_the_status_says(status, verb):
    optimizer = make()
    optimizer.ask(1)
    sheet = optimizer.to_pandas().assign(f0=3.0, f1=4.0, status=status)
    with pytest.warns(UserWarning, match=f"say '{status}', but have values"):
        getattr(optimizer, verb)(sheet)
    assert optimizer.evaluations().f.tolist() == [[3, 4]]


def test_a_failure_is_corrected_by_typing_values_in():
    optimizer = make()
    optimizer.tell(optimizer.ask(1), [[np.nan, np.nan]])
    with pytest.warns(UserWarning, match="say 'failed', but have values"):
        optimizer.tell(optimizer.to_pandas().assign(f0=3.0, f1=4.0), replace=True)
    assert optimizer.to_pandas()[["f0", "f1", "status"]].to_numpy().tolist() == [[3, 4, "done"]]


def test_a_row_that_says_done_and_has_no_values_is_named():
    optimizer = make()
    optimizer.ask(1)
    with pytest.warns(UserWarning, match="say 'done', but lack values"):
        optimizer.tell(optimizer.to_pandas().assign(status="done"))
    assert len(optimizer.pending_ids) == 1


HEADER, LINES = "x0,x1,f0,f1", ["1,0.5,3,4", "0,-1.5,5,6"]
ROWS = [[1, 0.5, 3, 4], [0, -1.5, 5, 6]]


def added(frame):
    optimizer = make()
    optimizer.add(frame)
    return np.hstack([optimizer.evaluations().x, optimizer.evaluations().f]).tolist()


@pytest.mark.parametrize("notes", ["", ",notes"])
@pytest.mark.parametrize("end", [",", ",,"])
def test_lines_that_end_in_a_separator(notes, end):
    lines = "\n".join(line + ",fine" * bool(notes) + end for line in LINES)
    assert added(pd.read_csv(io.StringIO(f"{HEADER}{notes}{end}\n{lines}"))) == ROWS
    with pytest.raises(ValueError, match="index_col=False"):
        added(pd.read_csv(io.StringIO(f"{HEADER}{notes}\n{lines}")))


@pytest.mark.parametrize("index", [[0, 1], [7, 3], ["first", "second"]])
def test_a_blank_last_column_and_an_unnamed_index_shift_nothing(index):
    assert added(pd.DataFrame(ROWS, index, HEADER.split(",")).assign(notes=np.nan)) == ROWS


def test_a_space_after_each_separator_changes_no_recorded_value():
    (optimizer := make()).add(pd.read_csv(io.StringIO(f"{HEADER}, visc, who\n{LINES[0]}, 2.5, Ann\n{LINES[1]}, , ")))
    assert optimizer.to_pandas().loc[0, ["visc", "who"]].tolist() == [2.5, "Ann"]
