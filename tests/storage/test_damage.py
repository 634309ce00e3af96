"""Files under damage, rivals and other systems' rules."""

import contextlib
import errno
import fcntl
import os
import signal
import types
from pathlib import Path

import numpy as np
import psutil
import pytest

import jaxmoea as jm
from jaxmoea.blackbox import storing, study
from jaxmoea.compiled import chunks
from jaxmoea.storage import disk
from tests.blackbox.test_blackbox import SMALL, recording, run
from tests.blackbox.test_optimizer import make, values
from tests.support import assert_same, parabolas

pytestmark = pytest.mark.filterwarnings("ignore:An evaluation failed")


def each_damaged(path, every):
    """Flip a bit in one byte after another: most densely in the zip directory, or in the last lines."""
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
    for _ in each_damaged(path, 7):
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
    readers = jm.load_evaluations, lambda path: jm.load(path).evaluations, jm.Optimizer.load
    for number, _ in enumerate(each_damaged(journal, 4)):
        for read_fn in readers[: 2 + (number % 20 == 0)]:
            assert not right_or_refused(lambda read_fn=read_fn: read_fn(tmp_path / "run"), expected)
        assert not right_or_refused(lambda: jm.load_evaluations(journal), expected)


def test_a_resume_with_a_broken_simulator_costs_no_budget(tmp_path):
    for name in ("run", "spared"):
        run(max_evals=20, checkpoint=tmp_path / name)
    with pytest.raises(ZeroDivisionError):
        run(lambda x: 1 / 0, 500, tmp_path / "run")
    assert run(lambda x: 1 / 0, 25, tmp_path / "run").n_failed == 5  # Too few to be sure, and not stored.
    assert_same(run(max_evals=100, checkpoint=tmp_path / "run"), run(max_evals=100, checkpoint=tmp_path / "spared"))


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


@pytest.mark.parametrize("way", ["result", "optimizer", "compiled run", "black box"])
def test_a_full_disk_names_the_file_and_leaves_it_whole(way, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def write(budget):
        if way == "compiled run":
            return jm.minimize(jm.Problem(parabolas, [-2, -2], [2, 2]), SMALL, key=0, max_evals=budget, checkpoint=path)
        if way == "black box":
            return run(max_evals=budget, checkpoint=path)
        return make().save(path) if way == "optimizer" else jm.save(path, run(max_evals=budget))

    path = tmp_path / "precious"
    write(20)
    before = path.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"precious.*No space left.* safe") as failure:
        patch.setattr(disk, "sync", full)
        write(40)
    assert failure.value.errno == errno.ENOSPC and path.read_bytes() == before
    write(40)


def test_a_save_reaches_the_drive_on_macos_and_its_folder_is_synced(tmp_path, monkeypatch):
    result, synced = run(max_evals=10), []
    with monkeypatch.context() as patch:
        patch.setattr(disk, "sys", types.SimpleNamespace(platform="darwin"))
        patch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        patch.setattr(fcntl, "fcntl", lambda descriptor, order: synced.append((os.fstat(descriptor).st_ino, order)))
        patch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
        jm.save(tmp_path / "result", result)
    assert synced == [((tmp_path / "result").stat().st_ino, 51), tmp_path.stat().st_ino]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_open_file_is_deleted_and_a_refusal_hides_no_error(tmp_path, monkeypatch):
    def unlink(path, **_):
        tried[path.name] = str(path) in {file.path for file in psutil.Process().open_files()}
        raise PermissionError

    tried = {}
    monkeypatch.setattr(Path, "unlink", unlink)
    with pytest.raises(ZeroDivisionError):
        run(lambda x: 1 / 0, checkpoint=tmp_path / "run")
    assert (tried["run"], tried["run.journal"]) == (False, False)


@pytest.mark.parametrize(
    ("owner", "name", "n_evals"),
    [
        (storing, "write", 0),
        (study.OpenStudy, "whole_result", 55),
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
