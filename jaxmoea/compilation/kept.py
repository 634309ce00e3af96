"""Compiled programs in a folder, for later processes.

JAX's own cache finds a program by its text, so a process has to trace it first, which takes longer than a short run.
Those of our own algorithms are therefore also kept under a name that follows from their arguments and our source.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import stat
import sys
import tempfile
import types
import zlib
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import numpy as np

_FORMAT = 1
_KNOWN_CODE = ("jaxmoea", "jax", "jaxlib", "numpy", "builtins")
_folder: Path | None = None


def keep_compiled(path: str | os.PathLike[str]) -> None:
    """Keep compiled programs in the folder `path`, so that later processes load them. Call it before the first run.

    They are run as they are found, so a folder that others can write to is refused. It can be deleted at any time.
    """
    global _folder
    folder = None if "://" in str(path) else Path(path).expanduser()
    if folder is not None and hasattr(os, "geteuid"):
        _check_private(folder)
    jax.config.update("jax_compilation_cache_dir", os.path.expanduser(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _folder = folder


def _others_can_write(status: os.stat_result) -> bool:
    """Many systems give each user a group of their own, and let it write."""
    import grp
    import pwd

    if status.st_uid not in (0, os.geteuid()) or status.st_mode & stat.S_IWOTH:
        return True
    with contextlib.suppress(KeyError):
        group, user = grp.getgrgid(status.st_gid), pwd.getpwuid(os.geteuid()).pw_name
        if {group.gr_name, *group.gr_mem} == {user}:
            return False
    return bool(status.st_mode & stat.S_IWGRP)


def _check_private(folder: Path) -> None:
    with contextlib.suppress(OSError):  # One that cannot be made keeps nothing, and one of a rival's is checked below.
        folder.mkdir(0o700, parents=True, exist_ok=True)
    if not folder.is_dir():
        return
    is_open = folder.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
    for place in (folder, *(folder.iterdir() if is_open else ())):
        with contextlib.suppress(FileNotFoundError):
            if _others_can_write(status := place.stat()):
                raise PermissionError(
                    f"keep_compiled runs the programs that it finds, but others can write to {place}: its mode is "
                    f"{stat.S_IMODE(status.st_mode):o}, and its owner is user {status.st_uid}. Use a new folder of "
                    "your own, or empty this one and give it the mode 700."
                )


class _OwnPickler(pickle.Pickler):
    """Refuses a user's classes and functions, whose code may have changed by the next process."""

    def reducer_override(self, value: Any) -> Any:
        owner = value if isinstance(value, type | types.FunctionType) else type(value)
        if owner.__module__.partition(".")[0] not in _KNOWN_CODE or getattr(owner, "holds_users_code", False):
            raise pickle.PicklingError(owner)
        return NotImplemented


@functools.cache
def _build() -> bytes:
    """Return a digest of all that a program depends on, beside its arguments: the code, and the processor."""
    from jaxlib import version, xla_client

    device = jax.local_devices()[0]  # A program names its device, and each host's has another id.
    machine = device.id, xla_client.get_topology_for_devices([device]).fingerprint()  # As in JAX's own cache.
    versions = _FORMAT, sys.version, jax.__version__, version.__version__, np.__version__
    digest = hashlib.sha256(repr((versions, machine, os.environ.get("XLA_FLAGS"))).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py*")):
        if source.parent.name != "__pycache__":
            digest.update(source.read_bytes())
    return digest.digest()


def path_of(key: Hashable) -> Path | None:
    """Return where a program is kept, or None if it may not be."""
    if _folder is None or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    text = io.BytesIO()
    pickler = _OwnPickler(text)
    pickler.fast = True  # Equal keys then give equal bytes, whichever objects they share.
    try:
        pickler.dump(key)
        return _folder / f"jaxmoea-{hashlib.sha256(_build() + text.getvalue()).hexdigest()}"
    except Exception:  # An object can fail to be pickled in any way.
        return None


def write(path: Path | None, shapes: Any, size: int, compiled: Any) -> None:
    """Keep a program, if the folder takes it."""
    if path is None:
        return
    from jax.experimental.serialize_executable import serialize

    with contextlib.suppress(Exception):
        data = zlib.compress(pickle.dumps((shapes, size, serialize(compiled))), 1)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            (Path(folder) / path.name).write_bytes(data)
            (Path(folder) / path.name).replace(path)


def read(path: Path | None) -> tuple[Any, int, Callable[[], Any]] | None:
    """Return a program's shapes, its size and a function that loads it; or None, if it is missing or damaged."""
    if path is None:
        return None
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        shapes, size, (code, inputs, outputs) = pickle.loads(zlib.decompress(path.read_bytes()))  # zlib checks them.
    except Exception:  # Unpickling can fail in any way.
        return None
    if b"lapack_" in code:  # JAX sets up those kernels only while it lowers such a call. Without them it crashes.
        jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), np.float32))
    return shapes, size, lambda: deserialize_and_load(code, inputs, outputs, execution_devices=jax.local_devices()[:1])
