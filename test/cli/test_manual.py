"""The manual's `ik` lines that start no ROS, and the parameter files that it names."""

import dataclasses

import pytest

from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import read_parameters
from support.manual import PAGES, furnish, typed
from support.robots import PROJECT

LINES = [line for page in PAGES for line in typed(page, "ik (?:check|solve|fk|reach|path)")]


@pytest.mark.parametrize("line", LINES)
def test_a_line_works_as_typed(ik, line, tmp_path, monkeypatch):
    monkeypatch.chdir(furnish(tmp_path))
    outcome = ik(line.removeprefix("ik").partition(" > ")[0].partition(" #")[0])
    assert outcome.code == line.endswith("# refused"), outcome.err
    assert outcome.out or outcome.code


@pytest.mark.parametrize("file", sorted(PROJECT.glob("config/*.yaml")), ids=lambda file: file.name)
def test_a_shipped_file_sets_only_what_the_node_has(file):
    names = {name for name in read_parameters(file) if not name.startswith("obstacles.")}
    assert names & {"tip_link", "tip_links"}
    assert {"base_link"} <= names <= {f.name for f in dataclasses.fields(NodeSettings)}
