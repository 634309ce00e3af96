"""A call that a release took is still taken."""

import json

import numpy as np
import pytest

from tests.signatures import signatures
from tests.support import ROOT, space


def breaks(old, new):
    """Say how a call that fits the `old` parameters could fail with the `new`."""
    if old is None:
        return None
    before, now = old.split(), (new or "").split()
    names = [name.strip("*=") for name in now]
    for place, parameter in enumerate(before):
        name = parameter.strip("*=")
        if name not in names:
            return f"{name} is gone"
        present = now[names.index(name)]
        if parameter[0] != "*" and (present[0] == "*" or names.index(name) != place):
            return f"{name} has moved"
        if parameter[-1] == "=" != present[-1]:
            return f"{name} is now required"
    known = {name.strip("*=") for name in before}
    return next(
        (f"{name} is new and required" for name in now if name[-1] != "=" and name.strip("*") not in known), None
    )


@pytest.mark.parametrize("new", ["a c=", "b= a", "a *b=", "a b", "a b= *c", None])
def test_each_kind_of_break_is_seen(new):
    assert breaks("a b=", new) and not breaks("a b=", "a= b= c= *d=")


@pytest.mark.parametrize("path", sorted((ROOT / "tests/stored/signatures").glob("*.json")), ids=lambda path: path.stem)
def test_every_released_signature_still_fits(path):
    released, present = json.loads(path.read_text()), signatures()
    faults = {name: breaks(old, present[name]) if name in present else "it is gone" for name, old in released.items()}
    # The releases gave its first argument two names, and the test below has both.
    assert {name for name, fault in faults.items() if fault} <= {"Space.clip"}, faults


def test_clip_takes_its_argument_by_either_released_name():
    x = np.float32([[-1], [0.5], [2]])
    assert space().clip(x=x).tolist() == space().clip(codes=x).tolist() == space().clip(x).tolist() == [[0], [0.5], [1]]
