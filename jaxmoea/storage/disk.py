"""What systems do differently: locking a path, and forcing data onto the disk."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

_WAIT_SECONDS = 600
_UNCHANGED = "What it held before is safe and unchanged. Make room or use another path, and call again."


@contextlib.contextmanager
def explained(path: Path, safe: str) -> Iterator[None]:
    """Raise a failure to write with the file's name, and with what is `safe`."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        cause = error.__cause__ if isinstance(error.__cause__, OSError) else error  # Of one that was explained.
        raise OSError(error.errno, f"{path} could not be written: {cause.strerror}. {safe}") from cause


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def locked(path: Path, wait_seconds: float = 0) -> Iterator[None]:
    """Keep all other writers of `path` out, in this process too. A killed process loses its lock."""
    import filelock

    path = path.resolve()
    marker = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(marker)
    try:
        with explained(path, _UNCHANGED):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=wait_seconds)
    except filelock.Timeout:
        raise RuntimeError(f"Another process is writing {path}. Wait for it, or use another path.") from None
    try:
        yield
    finally:
        _remove(marker)  # While it is held. A rival that had opened it sees that, and begins again.
        lock.release()


def sync(file: IO[Any]) -> None:
    """Wait until a file's data would outlive a power cut."""
    file.flush()
    if sys.platform == "darwin":  # Its fsync leaves the data in the drive's cache.
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(file.fileno(), fcntl.F_FULLFSYNC)
            return
    os.fsync(file.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place and the mode of `path` in one step, so a crash leaves the old or the new."""
    path = path.resolve()  # Through a link, not over it.
    new = path.with_name(f".{path.name}.new")  # Always the same, so the next write clears what a kill has left.
    with explained(path, _UNCHANGED), locked(new, _WAIT_SECONDS):
        try:
            _remove(new)
            with open(new, "xb") as file:
                yield file
                sync(file)
            if path.exists():
                shutil.copymode(path, new)
            os.replace(new, path)
        finally:
            _remove(new)
    with contextlib.suppress(OSError):  # The new name must reach the disk too. Windows cannot open a folder.
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
