"""What systems do differently: locking a path, and forcing data onto the disk."""

import contextlib
import glob
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

_WAIT_SECONDS, _POLL_SECONDS = 600, 0.005
_UNCHANGED = "What it held before is safe and unchanged. Make room or use another path, and call again."


class Locked(RuntimeError):
    """Another holds the lock."""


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


def remove(path: Path) -> None:
    """Delete a file, if that can be done."""
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def locked(path: Path, wait_seconds: float = -1, keeps_marker: bool = False) -> Iterator[None]:
    """Keep all other writers of `path` out, in this process too. A killed process loses its lock.

    By default it waits for any time. Where machines take turns, the marker must stay: they may not see it go.
    """
    import filelock

    path = path.resolve()
    marker = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(marker)
    try:
        with explained(path, _UNCHANGED):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=wait_seconds, poll_interval=_POLL_SECONDS)
    except filelock.Timeout:
        raise Locked(f"Another process is writing {path}. Wait for it, or use another path.") from None
    try:
        yield
    finally:
        if not keeps_marker:
            remove(marker)  # While it is held. A rival that had opened it sees that, and begins again.
        lock.release()


def _sign_of_life(path: Path, holder: str) -> Path:
    return path.with_name(f"{path.name}.holder-{holder}")


@contextlib.contextmanager
def as_holder(path: Path) -> Iterator[str]:
    """Yield a new name, which `is_alive` until the context or the process ends."""
    with locked(_sign_of_life(path, holder := uuid.uuid4().hex[:16])):
        yield holder


def is_alive(path: Path, holder: str) -> bool:
    """Return whether a holder of designs from this checkpoint is still at work."""
    with contextlib.suppress(Locked), locked(_sign_of_life(path, holder), 0):
        return False
    return True


def live_holders(path: Path) -> set[str]:
    """Return all that are. What dead ones have left is cleared away."""
    markers = path.parent.glob(glob.escape(f".{path.name}.holder-") + "*.lock")
    return {holder for marker in markers if is_alive(path, holder := marker.stem.rpartition("-")[2])}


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
            remove(new)
            with open(new, "xb") as file:
                yield file
                sync(file)
            if path.exists():
                shutil.copymode(path, new)
            os.replace(new, path)
        finally:
            remove(new)
    with contextlib.suppress(OSError):  # The new name must reach the disk too. Windows cannot open a folder.
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
