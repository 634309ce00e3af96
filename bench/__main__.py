"""Measure the quality of fronts, and then speed. Run it on an idle machine."""

from bench import quality, report, speed

report.main(__doc__, (*quality.PARTS, *speed.PARTS), quality.PICTURES | speed.PICTURES)
