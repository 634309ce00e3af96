"""The seeds that a stochastic black box is given."""

import hashlib
from collections.abc import Iterable

import numpy as np


def seeds_at(words: np.ndarray, purpose: str, places: Iterable[int]) -> list[int]:
    """Return ints below 2**31 from a sequence that has none twice. Each key and purpose has its own."""
    start = int.from_bytes(hashlib.blake2b(np.asarray(words, "<u4").tobytes() + purpose.encode()).digest()[:4])
    return [(start + place * 0x9E3779B1) % 2**31 for place in places]
