"""Sharing a sweep's seeds out among hosts, and their results in again."""

import io
import itertools
import json
from pathlib import Path

import jax
import numpy as np

from jaxmoea.core.names import Names
from jaxmoea.run.evaluations import joined
from jaxmoea.run.result import Result
from jaxmoea.storage import snapshot
from jaxmoea.storage.results import stored_result, whole_contents

_meetings = itertools.count()


def own_seeds(n_seeds: int, equally_many: bool) -> np.ndarray:
    """Return the seeds that this process runs. For `equally_many` in each, the last seed is repeated."""
    share = -(-n_seeds // jax.process_count())
    seeds = jax.process_index() * share + np.arange(share)
    return np.minimum(seeds, n_seeds - 1) if equally_many else seeds[seeds < n_seeds]


def _wait_for_all() -> None:
    """Wait for any time. JAX's collectives give up after 30 s, and it has no public barrier without them."""
    from jax._src.distributed import global_state

    if (client := global_state.client) is None:
        return
    meeting = f"jaxmoea/{next(_meetings)}"
    client.key_value_set(f"{meeting}/{jax.process_index()}", "done")
    waiting = list(range(jax.process_count()))
    while waiting:
        try:  # In short spells, so that Ctrl-C gets through.
            client.blocking_key_value_get(f"{meeting}/{waiting[-1]}", 2000)
            waiting.pop()
        except RuntimeError as error:
            if "DEADLINE_EXCEEDED" not in str(error):
                raise


def _exchanged(data: bytes) -> list[bytes]:
    from jax.experimental.multihost_utils import process_allgather

    _wait_for_all()
    lengths = process_allgather(np.int32(len(data)))
    rows = process_allgather(np.frombuffer(data.ljust(int(lengths.max())), np.uint8))
    return [row[:length].tobytes() for row, length in zip(rows, lengths, strict=True)]


def from_all_hosts(own: Result | None, n_seeds: int, names: Names) -> Result:
    """Return the runs of all processes in each of them. This is the only time that they wait for each other.

    They travel as bytes, which JAX neither rounds to float32 nor needs in equal shapes.
    """
    if own is not None and jax.process_count() == 1:
        return own
    file = io.BytesIO()
    if own is not None:
        header, arrays = whole_contents(own)
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    parts = []
    for data in filter(None, _exchanged(file.getvalue())):
        arrays = dict(np.load(io.BytesIO(data)))
        header = json.loads(arrays.pop("header").tobytes())
        parts.append(stored_result(snapshot.Stored(Path("a host's result"), header, arrays), names))
    return joined(parts, n_seeds)
