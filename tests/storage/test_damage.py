"""Files under damage, rivals and other systems' rules."""

import contextlib
import os
import signal

import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.blackbox import programs, storing
from jaxmoea.compiled import chunks
from tests.blackbox.test_blackbox import SMALL, recording, run
from tests.blackbox.test_optimizer import make, values
from tests.support import assert_same, parabolas

pytestmark = pytest.mark.filterwarnings("ignore:An evaluation failed")


def each_damaged(path, every):
    """Flip a bit in every byte of the zip directory or of the last lines, and in some of the rest."""
    data, rng = path.read_bytes(), np.random.default_rng(0)
    tail = data.find(b"PK\x01\x02") if path.suffix != ".journal" else len(data) - 200
    for place in [*range(0, tail, 4 * every), *range(tail, len(data), every)]:
        path.write_bytes(data[:place] + bytes([data[place] ^ 1 << rng.integers(8)]) + data[place + 1 :])
        yield
    path.write_bytes(data)


def right_or_refused(read_fn, expected):
    try:
        found = read_fn()
    except ValueError as error:
        assert "It was left as it is" in str(error)
        return False
    np.testing.assert_array_equal(np.hstack([found.x, found.f]), np.hstack([expected.x, expected.f]))
    return True


def test_a_damaged_snapshot_gives_the_right_data_or_a_clear_error(tmp_path):
    optimizer, path, n_read = make(), tmp_path / "lab", 0
    optimizer.tell(x := optimizer.ask(6)[1:], values(x))
    optimizer.save(path)
    for _ in each_damaged(path, 3):
        is_read = right_or_refused(lambda: jm.load_evaluations(path), optimizer.evaluations())
        assert right_or_refused(lambda: jm.load(path).evaluations, optimizer.evaluations()) == is_read
        if not is_read or (n_read := n_read + 1) % 25 == 0:
            assert right_or_refused(lambda: jm.Optimizer.load(path).evaluations(), optimizer.evaluations()) == is_read
    data = bytearray(path.read_bytes())  # A comment's length that swallows the last entries.
    data[data.rindex(b"PK\x01\x02", 0, data.rindex(b"PK\x01\x02")) + 33] = 64
    path.write_bytes(data)
    with pytest.raises(ValueError, match="entries are hidden"):
        jm.load_evaluations(path)


def test_so_does_a_damaged_journal(tmp_path):
    expected, journal = run(max_evals=12, checkpoint=tmp_path / "run").evaluations, tmp_path / "run.journal"
    for _ in each_damaged(journal, 1):
        for read_fn in (jm.load_evaluations, lambda path: jm.load(path).evaluations, jm.Optimizer.load):
            assert not right_or_refused(lambda read_fn=read_fn: read_fn(tmp_path / "run"), expected)
        assert not right_or_refused(lambda: jm.load_evaluations(journal), expected)


def test_the_lock_holds_while_the_run_reads_its_own_files(tmp_path):
    def fn(x):
        if len(jm.load_evaluations(tmp_path / "run").x) == 3:
            with pytest.raises(RuntimeError, match="Another process is writing"):
                run(checkpoint=tmp_path / "run")
            checked.append(True)
        return parabolas(x)

    checked = []
    assert run(fn, 10, tmp_path / "run").n_failed == 0 and checked


def test_a_resume_with_a_broken_simulator_costs_no_budget(tmp_path):
    run(max_evals=20, checkpoint=tmp_path / "run")
    with pytest.raises(ZeroDivisionError):
        run(lambda x: 1 / 0, 500, tmp_path / "run")
    assert run(lambda x: 1 / 0, 25, tmp_path / "run").n_failed == 5  # Too few to be sure, and not stored.
    assert_same(run(max_evals=100, checkpoint=tmp_path / "run"), run(max_evals=100))


def test_nor_does_ctrl_c_in_a_first_batch_of_failures(tmp_path):
    counted = recording([], 4)
    assert run(lambda x: counted(x) and 1 / 0, checkpoint=tmp_path / "run").status is jm.Status.INTERRUPTED
    assert_same(run(checkpoint=tmp_path / "run"), run())


def test_a_snapshot_keeps_its_mode_and_one_that_cannot_be_written_is_a_warning(tmp_path, monkeypatch):
    def held_open(*_):
        raise PermissionError("it is open in another program")

    run(max_evals=20, checkpoint=(path := tmp_path / "run"))
    path.chmod(0o600)
    run(max_evals=30, checkpoint=path)
    assert path.stat().st_mode & 0o777 == 0o600
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="could not be written.* another program"):
        patch.setattr(os, "replace", held_open)
        result = run(checkpoint=path)
    assert_same(run(lambda x: 1 / 0, checkpoint=path), result)


@pytest.mark.parametrize(
    ("owner", "name", "n_evals"),
    [
        (programs.Programs, "__init__", 0),
        (storing, "write", 0),
        (programs.Programs, "finish", 55),
        (chunks._Groups, "begin", 10),
        (chunks._Groups, "result", 55),
    ],
)
def test_ctrl_c_at_the_edges_gives_the_result_so_far(owner, name, n_evals, monkeypatch, tmp_path):
    def pressed_first(*args, original=getattr(owner, name), **options):  # noqa: B008
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        return original(*args, **options)

    monkeypatch.setattr(owner, name, pressed_first)
    problem = (jm.Problem if owner is chunks._Groups else jm.BlackBox)(parabolas, [-2, -2], [2, 2])
    result = None
    with contextlib.suppress(KeyboardInterrupt):
        result = jm.minimize(
            problem, SMALL, key=0, max_evals=55, checkpoint=tmp_path / "run" if name == "write" else None
        )
    assert result is not None and result.n_evals == n_evals
