import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ik_node.cli.main import main

# Fast DDS announces a node every 3 s, and a test would often wait that long to find a new one.
# `ik demo` drops this variable, so its tests run on the defaults.
os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(
    Path(__file__).parent / "support/quick_discovery.xml"
)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("slow; `make test ARGS=--slow` runs it")


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def ik(capsys):
    """Runs the command in this process. A text with spaces is several arguments; a path is one."""

    def run(*parts):
        arguments = [w for p in parts for w in (p.split() if isinstance(p, str) else [str(p)])]
        return Outcome(main(arguments), *capsys.readouterr())

    return run
