"""Measure how good a front a budget buys, on problems that we did not write. Run it as `python -m bench.quality`."""

from bench import report
from bench.fronts import coco, hundred, suggestions

PARTS = (hundred.hundred, coco.coco, suggestions.suggestions, suggestions.growth)
PICTURES = {hundred.hundred: hundred.draw}

if __name__ == "__main__":
    report.main(__doc__, PARTS, PICTURES)
