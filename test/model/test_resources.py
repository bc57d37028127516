import re

import pytest

from ik_node import DescriptionError
from ik_node.model.resources import resolve

MESH = "package://arm/meshes/a b.stl"


@pytest.fixture(autouse=True)
def no_workspace(monkeypatch):
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    monkeypatch.delenv("ROS_PACKAGE_PATH", raising=False)


def touch(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def test_the_ament_index_comes_first(tmp_path, monkeypatch):
    touch(tmp_path / "install/share/ament_index/resource_index/packages/arm")
    installed = touch(tmp_path / "install/share/arm/meshes/a b.stl")
    touch(tmp_path / "arm/meshes/a b.stl")
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path}/other:{tmp_path}/install")
    assert resolve(MESH, tmp_path / "arm/arm.urdf") == installed


@pytest.mark.parametrize("entry", ["src", "src/vendor", "src/vendor/arm"])
def test_ros_package_path(tmp_path, monkeypatch, entry):
    mesh = touch(tmp_path / "src/vendor/arm/meshes/a b.stl")
    monkeypatch.setenv("ROS_PACKAGE_PATH", f":{tmp_path}/absent:{tmp_path / entry}")
    assert resolve(MESH, None) == mesh


@pytest.mark.parametrize("urdf", ["arm/urdf/arm.urdf", "cell/urdf/cell.urdf", "cell.urdf"])
def test_folders_above_the_urdf(tmp_path, urdf):
    mesh = touch(tmp_path / "arm/meshes/a b.stl")
    assert resolve(MESH, tmp_path / urdf) == mesh


def test_a_renamed_package_is_known_by_its_manifest(tmp_path):
    mesh = touch(tmp_path / "arm-main/meshes/a b.stl")
    touch(tmp_path / "arm-main/package.xml", "<package><name>arm</name></package>")
    assert resolve(MESH, tmp_path / "arm-main/urdf/arm.urdf") == mesh


@pytest.mark.parametrize(
    "name",
    [
        "{}/meshes/a b.stl",
        "file://{}/meshes/a%20b.stl",
        "../meshes/a b.stl",
        "meshes/a b.stl",
        "..\\meshes\\a b.stl",
    ],
)
def test_paths(tmp_path, name):
    mesh = touch(tmp_path / "meshes/a b.stl")
    assert resolve(name.format(tmp_path), touch(tmp_path / "urdf/arm.urdf")).samefile(mesh)


@pytest.mark.parametrize("name", [MESH, "a.stl", "file:///absent/a.stl", "ftp://", "x" * 290, "."])
@pytest.mark.parametrize("as_text", [False, True])
def test_a_missing_file_is_named(tmp_path, name, as_text):
    with pytest.raises(DescriptionError, match=re.escape(repr(name))):
        resolve(name, None if as_text else tmp_path / "arm.urdf")
