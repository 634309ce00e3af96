"""Benchmarks: `python -m bench.speed`, and one script per paper in `papers/`."""

import os

os.environ["JAXMOEA_CACHE"] = ""  # Kept programs would hide the time to compile. A table of them names its own folder.
