"""The folder of compiled programs, which later processes load. Whatever goes wrong with it costs only time."""

import contextlib
import functools
import os
import pickle
import stat
import tempfile
import zlib
from pathlib import Path
from typing import Any

import jax
from platformdirs import user_cache_dir

MOST_BYTES = 2**29
_PREFIX, _VARIABLE = "jaxmoea-", "JAXMOEA_CACHE"


def keep_compiled(path: str | os.PathLike[str] | None) -> None:
    """Keep compiled programs in the folder `path`, or with None keep nothing. Call it before the first run.

    By default, jaxmoea keeps its own programs in the user's cache folder. This call sets the environment's
    `JAXMOEA_CACHE`, which names another. A `path` also becomes JAX's own cache, for all that this process compiles.
    Programs are run as they are found, so a folder that others can write to is refused. It can be deleted at any time.
    """
    named = "" if path is None else os.path.expanduser(path)
    if _is_local(named):
        _check_private(Path(named := os.path.abspath(named)))
    if named or jax.config.jax_compilation_cache_dir == os.environ.get(_VARIABLE):  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", named or None)
    if named:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    os.environ[_VARIABLE] = named


def _is_local(named: str) -> bool:
    """Only JAX's own cache can lie in a bucket."""
    return bool(named) and "://" not in named


@functools.cache
def _usable_folder(named: str | None) -> Path | None:
    with contextlib.suppress(OSError, RuntimeError):  # The latter, if the user has no home.
        if named is None or _is_local(named):
            _check_private(folder := Path(named or user_cache_dir("jaxmoea", appauthor=False)).expanduser().absolute())
            return folder
    return None


def folder() -> Path | None:
    """Return where programs are kept, if anywhere."""
    is_enabled = jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
    return _usable_folder(os.environ.get(_VARIABLE)) if is_enabled else None


def _others_can_write(status: os.stat_result) -> bool:
    """Many systems give each user a group of their own, and let it write."""
    if not hasattr(os, "geteuid"):  # Windows has no such modes.
        return False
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


def _make_room(place: Path) -> None:
    """Delete the entries that have gone unused the longest, until the rest fit."""
    entries, total = [], 0
    for path in place.glob(f"{_PREFIX}*"):
        with contextlib.suppress(FileNotFoundError):  # Another process makes room too.
            entries.append((path.stat().st_mtime, path.stat().st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            path.unlink(missing_ok=True)


def write(name: str | None, value: Any) -> None:
    """Keep a value, if it has a name and the folder takes it."""
    if name is None or (place := folder()) is None:
        return
    with contextlib.suppress(Exception):
        if len(data := zlib.compress(pickle.dumps((name, value)), 1)) > MOST_BYTES // 8:
            return
        place.mkdir(0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=place, prefix=_PREFIX, delete=False) as file:
            file.write(data)
        os.replace(file.name, place / f"{_PREFIX}{name}")
        _make_room(place)


def read(name: str | None) -> Any:
    """Return a kept value; or None, if it is missing, damaged or another's."""
    if name is None or (place := folder()) is None:
        return None
    try:
        with open(path := place / f"{_PREFIX}{name}", "rb") as file:
            if _others_can_write(os.fstat(file.fileno())):
                return None
            own_name, value = pickle.loads(zlib.decompress(file.read()))  # zlib checks them.
    except Exception:  # Unpickling can fail in any way.
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return value if own_name == name else None
