"""What both drivers check of a problem's `allowed`."""

from typing import Any

import numpy as np

from jaxmoea.base.text import listed

MOST_DRAWS = 2**17
"""So many random designs are put to a rule before it counts as one that nothing passes."""
IF_IDLE = (
    'Let the rule pass such designs, as in (d["shape"] == "rod") | (d["inner"] < d["outer"]); with `or` outside JAX.'
)


def check_allowed(allowed: Any) -> None:
    """Refuse anything but a function or None."""
    if allowed is not None and not callable(allowed):
        raise TypeError(f"allowed must be a function from a design to a bool, but got {allowed!r}.")


def check_truth(returned: Any) -> None:
    """Refuse what the rule has returned, unless it is one bool."""
    if type(returned) is not bool and (getattr(returned, "dtype", None) != np.bool_ or returned.size != 1):
        raise TypeError(
            f"allowed must return one bool, but returned {getattr(returned, 'aval', returned)!r}. Write a comparison, "
            "and join several with &. Amounts of violation belong in constraints or limits."
        )


def check_start_allowed(passes: np.ndarray) -> None:
    """Refuse start points that are still to be evaluated, and may not be."""
    if not passes.all():
        raise ValueError(
            f"initial: rows {listed(np.flatnonzero(~passes).tolist())} are designs that allowed or candidates rule "
            "out. Remove them, or give their values too."
        )


def nothing_allowed() -> ValueError:
    """Return the error for a rule that no random design passes."""
    return ValueError(
        f"allowed passes none of {MOST_DRAWS:,} random designs. Check its comparison. If it is so narrow, as an "
        "equality is, build it into the variables or a repair."
    )
