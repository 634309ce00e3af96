"""Settings for the tests and the doctests."""

import os

os.environ.setdefault("MPLBACKEND", "Agg")

import jax
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def float64() -> object:
    """Run a test in 64-bit mode."""
    with jax.enable_x64(True):
        yield
