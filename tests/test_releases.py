"""A call that the last release took is still taken, unless the changelog says how to upgrade it."""

import json

import pytest

import jaxmoea as jm
from tests.signatures import signatures
from tests.support import ROOT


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


LAST_RELEASE = "84baa7d"
BROKEN = {"Space.clip": "codes=", "Study": "only from `jm.compare`"}
"""Each signature that has changed since, and the words of its upgrade step."""


def test_every_released_signature_still_fits():
    released, present = json.loads((ROOT / f"tests/stored/signatures/{LAST_RELEASE}.json").read_text()), signatures()
    faults = {name: breaks(old, present[name]) if name in present else "it is gone" for name, old in released.items()}
    assert {name: fault for name, fault in faults.items() if fault}.keys() == BROKEN.keys(), faults


def test_the_changelog_has_this_version_and_each_break():
    latest = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").split("\n## ")[1]
    assert latest.startswith(jm.__version__) and all(name in latest and step in latest for name, step in BROKEN.items())
