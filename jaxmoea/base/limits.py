"""The largest sizes that a problem may have. `docs/limits.md` states them."""

MOST = {"variables": 10_000_000, "options": 1_000_000, "objectives": 10_000, "constraints": 1_000_000}
_CURES = {
    "variables": "Each entry of an array counts, and so does each option of a Choice. Describe a design by fewer",
    "options": "Use jm.Integer for a range of numbers, or for places in a list of your own",
}


def check(name: str, size: int, what: str) -> None:
    """Refuse a size before memory is taken for it."""
    if size > MOST[what]:
        cure = _CURES.get(what, "Merge some of them")
        raise ValueError(f"{name} has {size:,} {what}, but the limit is {MOST[what]:,}. {cure}.")
