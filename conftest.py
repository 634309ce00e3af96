"""Settings for the tests and the doctests."""

import atexit
import gc
import os
import shutil
import signal
import tempfile
from collections.abc import Iterator
from importlib.metadata import version

# Nearly all of the suite's time is compilation. So it is done without optimisation, unless a test asks for it, and is
# shared through a cache with the workers and the processes that tests start. They all inherit this environment.
if "JAXMOEA_TEST_CACHE" not in os.environ:
    os.environ["JAXMOEA_TEST_CACHE"] = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxmoea-")
    atexit.register(shutil.rmtree, os.environ["JAXMOEA_TEST_CACHE"], ignore_errors=True)
os.environ["JAXMOEA_CACHE"] = ""  # Ours would hide a patch from the code. Tests of it choose their own folder.
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "true"
if version("jaxlib").startswith("0.10."):  # Its older code generator compiles twice as fast. Later versions lack it.
    os.environ["XLA_FLAGS"] = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each core has a worker, which the idle threads of another would hold up.
# A shell's background job inherits an ignored Ctrl-C, which a run leaves ignored. Some tests press it.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

import jax
import pytest
from hypothesis import settings

from jaxmoea.compilation import programs
from jaxmoea.compilation.placement import forms_for

# Files share programs, so a worker keeps as many as its memory maps allow.
programs._MOST_PROGRAMS, programs._MOST_EQUATIONS = 400, 3 * programs._MOST_EQUATIONS
gc.set_threshold(100_000, 50, 100)  # Tracing makes many objects that live long.
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Keep each file on one worker, where its tests share compiled programs, unless it names groups of its own."""
    for item in items:
        if item.get_closest_marker("xdist_group") is None:
            item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0].replace("/", ".")))


def pytest_sessionfinish() -> None:
    """Spare pytest and Python their last collections, each of which would go through all the kept programs."""
    gc.freeze()


@pytest.fixture(autouse=True)
def strict_doctests(request: pytest.FixtureRequest) -> Iterator[None]:
    """Run the docstrings' examples as a user would who has forbidden JAX to mix types."""
    with jax.numpy_dtype_promotion("strict" if isinstance(request.node, pytest.DoctestItem) else "standard"):
        yield


@pytest.fixture(scope="module", params=["cpu", "gpu"])
def both_forms(request: pytest.FixtureRequest) -> Iterator[str]:
    """Run a test with the kernels' forms for a CPU, and again with those for a GPU."""
    with forms_for(request.param):
        yield request.param


@pytest.fixture
def float64() -> Iterator[None]:
    """Run a test in 64-bit mode."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def optimized() -> Iterator[None]:
    """Compile with optimisation, for tests that compute much."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)
