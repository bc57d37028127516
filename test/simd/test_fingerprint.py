"""Which edits give a kernel a new cache folder. Nothing is compiled here."""

import sys
from types import ModuleType

import pytest

from ik_node.simd.fingerprint import fingerprint

# Three files of a made-up package, in the order in which they import each other.
SOURCES = {
    "toy_constants": """
import enum
from typing import NamedTuple
import numpy as np
from ik_node.simd.memory import VECTOR, layout

BASE = 2.0
GAIN = 3 * BASE
SERIES = (1.0, 0.5)
TABLE = np.array([4.0, 5.0])
OFFSET = 7.0
UNUSED = 8.0

class Mode(enum.IntEnum):
    FAST = 9

class Stored(NamedTuple):
    first: float
    second: float
    direction: object

class Result(NamedTuple):
    value: float
    weight: float = 10.0

STORED = layout(Stored, direction=VECTOR)
""",
    "toy_callees": """
import toy_constants
from toy_constants import GAIN, SERIES, TABLE, Mode, Result
from ik_node.simd.compiled import inlined, kernel
from ik_node.simd.lanes import minimum, maximum, sqrt as root

def scaling(factor):
    return kernel(lambda x: factor * x)

scaled = scaling(11.0)

@inlined
def innermost(x, bias=12.0):
    '''A docstring.'''
    return root(x) * GAIN + bias + SERIES[1] + TABLE[0] + toy_constants.OFFSET + Mode.FAST

@kernel
def middle(x):
    # A comment.
    return Result(innermost(scaled(x)) - 13.0) if x > 0 else middle(-x)

def in_python():
    return 14.0
""",
    "toy_entry": """
import toy_callees
from toy_constants import STORED
from ik_node.simd.memory import view

def outermost(table):
    return toy_callees.middle(view(table, 0, STORED)[0].first)
""",
}

RELEVANT = {
    "the kernel itself": ("[0].first", "[1].first"),
    "a callee's operator": (")) - 13.0", ")) + 13.0"),
    "a callee's number": ("13.0", "13.5"),
    "a callee's decorator": ("@inlined", "@kernel"),
    "a default argument": ("12.0", "12.5"),
    "a closure's value": ("11.0", "11.5"),
    "what a constant is computed from": ("BASE = 2.0", "BASE = 2.5"),
    "a constant's type": ("OFFSET = 7.0", "OFFSET = 7"),
    "a tuple": ("0.5", "0.25"),
    "an array": ("5.0", "5.5"),
    "a module's attribute": ("7.0", "7.5"),
    "an enum": ("FAST = 9", "FAST = 90"),
    "the order of fields": ("first: float\n    second", "second: float\n    first"),
    "a field's type": (", direction=VECTOR", ""),
    "a field's default": ("10.0", "10.5"),
    "what an imported name means": ("sqrt as root", "rint as root"),
}
IRRELEVANT = {
    "a comment": ("# A comment.", "# A longer comment,\n    # on two lines."),
    "a docstring": ("A docstring.", "Another docstring."),
    "an unused constant": ("8.0", "8.5"),
    "a function that is not compiled": ("14.0", "14.5"),
}


@pytest.fixture
def fingerprint_after(monkeypatch):
    def load(old="", new=""):
        assert not old or "".join(SOURCES.values()).count(old) == 1
        for name, source in SOURCES.items():
            module = ModuleType(name)
            monkeypatch.setitem(sys.modules, name, module)
            exec(source.replace(old, new), vars(module))
        return fingerprint(module.outermost)

    return load


@pytest.mark.parametrize("edit", RELEVANT)
def test_an_edit_of_what_a_kernel_uses_changes_its_fingerprint(fingerprint_after, edit):
    assert fingerprint_after(*RELEVANT[edit]) != fingerprint_after()


@pytest.mark.parametrize("edit", IRRELEVANT)
def test_any_other_edit_does_not(fingerprint_after, edit):
    assert fingerprint_after(*IRRELEVANT[edit]) == fingerprint_after()


@pytest.mark.parametrize(
    "edit", [("3 * BASE", "object()"), ("toy_constants.OFFSET", "toy_constants")]
)
def test_a_value_whose_changes_would_go_unnoticed_is_refused(fingerprint_after, edit):
    with pytest.raises(TypeError, match="cannot notice changes"):
        fingerprint_after(*edit)
