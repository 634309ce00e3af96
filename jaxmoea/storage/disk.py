"""What systems do differently: locking a path, and forcing data onto the disk."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

_WAIT_SECONDS = 600


@contextlib.contextmanager
def locked(path: Path, wait_seconds: float = 0) -> Iterator[None]:
    """Keep all other writers of `path` out, in this process too. A killed process loses its lock."""
    import filelock

    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    marker = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(marker)
    try:
        lock.acquire(timeout=wait_seconds)
    except filelock.Timeout:
        raise RuntimeError(f"Another process is writing {path}. Wait for it, or use another path.") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # While it is held. A rival that had opened it sees that, and begins again.
            marker.unlink()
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
    path.parent.mkdir(parents=True, exist_ok=True)
    new = path.with_name(f".{path.name}.new")  # Always the same, so the next write clears what a kill has left.
    with locked(new, _WAIT_SECONDS):
        try:
            new.unlink(missing_ok=True)
            with open(new, "xb") as file:
                yield file
                sync(file)
            if path.exists():
                shutil.copymode(path, new)
            os.replace(new, path)
        finally:
            new.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # The new name must reach the disk too. Windows cannot open a folder.
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
