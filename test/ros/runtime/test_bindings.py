"""rclpy's private names are in one file, and the node says plainly if one is gone."""

import re

import pytest
from rclpy.impl.implementation_singleton import rclpy_implementation

from ik_node.dependencies import DependencyError
from ik_node.ros.runtime.bindings import check_bindings, parameter_overrides
from support.robots import PROJECT


def test_no_other_file_uses_a_private_name_of_rclpy():
    private = re.compile(r"rclpy\.impl|\.handle\.(take|service_|pointer)|\bnode\._[a-z]")
    sources = (PROJECT / "ik_node").rglob("*.py")
    assert [file.name for file in sources if private.search(file.read_text())] == ["bindings.py"]


def test_a_missing_binding_is_named(monkeypatch):
    check_bindings()
    monkeypatch.delattr(rclpy_implementation.Service, "service_take_request")
    with pytest.raises(DependencyError, match=r"has no _rclpy\.Service\.service_take_request"):
        check_bindings()
    with pytest.raises(DependencyError, match=r"has no Node\._parameter_overrides"):
        parameter_overrides(object())
