"""Measure the quality of fronts, and then speed. Run it on an idle machine."""

from bench import report
from bench.fronts import __main__ as quality
from bench.speed import __main__ as speed

report.main(__doc__, (*quality.PARTS, *speed.PARTS), quality.PICTURES | speed.PICTURES)
