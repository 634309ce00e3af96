"""The one file format: an uncompressed `.npz` of plain arrays, with a JSON header. Nothing in it is pickled."""

import io
import json
import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.storage import disk
from jaxmoea.storage.migrations import migrated, migrated_arrays

FORMAT = "jaxmoea"
VERSION = 4
_HEADER = "header.json"

PathLike = str | os.PathLike[str]


class Stored(NamedTuple):
    """A file's contents."""

    path: Path
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    def damaged(self, cause: str) -> ValueError:
        """Return the error for contents that make no sense."""
        return damaged(self.path, cause)


def damaged(path: Path, cause: str) -> ValueError:
    """Return the error for a file of ours that cannot be read."""
    return ValueError(f"{path} is damaged: {cause}. It was left as it is. Restore it from a copy, or use another path.")


def as_path(name: str, path: Any) -> Path:
    """Return a user's path, with `~` expanded."""
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise TypeError(f"{name} must be a file's path, but got {path!r}.")
    return Path(path).expanduser()


def exists(path: Path) -> bool:
    """Return whether there is anything to lose at `path`. An empty file counts as none."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the path of a file, such as {path / 'run.npz'}.")
    return path.exists() and path.stat().st_size > 0


def named_leaves(prefix: str, tree: Any) -> dict[str, Any]:
    """Return a pytree's leaves by their paths, such as "run/state/members/f"."""
    leaves = jax.tree_util.tree_leaves_with_path(tree)
    return {f"{prefix}/{jax.tree_util.keystr(path, simple=True, separator='/')}": leaf for path, leaf in leaves}


def write(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Replace the file in one step, so that a crash leaves either the old one or the new."""
    with disk.replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, json.dumps({"format": FORMAT, "version": VERSION, **header}))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.asarray(array), version=(1, 0), allow_pickle=False)


def _declared_entries(file: Any) -> int:
    """Return the count in a zip file's last record. `zipfile` ignores it, and damage can hide entries from it."""
    file.seek(max(file.seek(0, os.SEEK_END) - 1024, 0))
    return int.from_bytes(file.read().rpartition(b"PK\x05\x06")[2][6:8], "little")


def read(path: Path) -> Stored:
    """Return a file's contents. No more memory is taken than the file has bytes, whatever sizes it declares."""
    foreign = ValueError(f"{path} is not a jaxmoea file. It was left as it is; use another path.")
    with open(path, "rb") as file:
        ours = _HEADER.encode() in file.read(128)
        try:
            with zipfile.ZipFile(file) as archive:
                entries = archive.infolist()
                if _HEADER not in archive.namelist():
                    raise zipfile.BadZipFile("it has no header")
                if min(len(set(archive.namelist())), 0xFFFF) != _declared_entries(file):
                    raise zipfile.BadZipFile("some of its entries are hidden")
                plain = all(entry.compress_type == zipfile.ZIP_STORED for entry in entries)
                if not plain or sum(max(e.file_size, e.compress_size) for e in entries) > path.stat().st_size:
                    raise zipfile.BadZipFile("it declares more data than it holds")
                header = json.loads(archive.read(_HEADER))
                ours = isinstance(header, dict) and header.get("format") == FORMAT
                if not ours or type(header.get("version")) is not int:
                    raise zipfile.BadZipFile("its header has no version")
                current = header["version"] <= VERSION
                names = [entry.filename for entry in entries if entry.filename != _HEADER and current]
                arrays = {name.removesuffix(".npy"): _parse_array(name, archive.read(name)) for name in names}
                arrays = migrated_arrays(header := migrated(header), arrays)
        except MemoryError:
            raise
        except Exception as error:  # Damage surfaces from zipfile, json and NumPy under many types.
            raise (damaged(path, str(error)) if ours else foreign) from None
    if not current:
        raise ValueError(
            f"{path} has format version {header['version']}, which is newer than this jaxmoea's {VERSION}. "
            "It was left as it is; upgrade jaxmoea to open it."
        )
    return Stored(path, header, arrays)


def _parse_array(name: str, data: bytes) -> np.ndarray:
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise ValueError(f"{name} does not hold plain numbers")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell() or max(shape, default=0) > 2**31:
        raise ValueError(f"{name} declares the size {shape}, which is not that of its data")
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if by_column else "C").copy()


def check_replaceable(path: Path, kind: str) -> Stored | None:
    """Return the file at `path`, if there is one. Refuse any but a sound file of this `kind`."""
    stored = read(path) if exists(path) else None
    if stored is not None and stored.header.get("kind") != kind:
        raise ValueError(
            f"{path} holds a jaxmoea {stored.header.get('kind')}, not a {kind}. It was left as it is; use another path."
        )
    return stored
