import numpy as np
import pytest

from ik_node import DescriptionError, Robot

SLIDER = """<?xml version="1.0" encoding="UTF-8"?>
<robot name="Gelenk" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <!-- 90° -->
  <link name="a"/><link name="b"/>
  <joint name="épaule" type="prismatic">
    <parent link="a"/><child link="b"/><origin xyz="0 0 HEIGHT"/>
    <limit lower="0" upper="1" effort="1" velocity="1"/>
  </joint>
</robot>
"""
CLEAN = SLIDER.replace("HEIGHT", "2")
MACRO = SLIDER.replace("HEIGHT", "${1 + 1}")


def assert_is_the_slider(source):
    chain = Robot.from_urdf(source).chain()
    assert chain.joint_names == ("épaule",)
    np.testing.assert_allclose(chain.fk([0.5])[:3, 3], (0.5, 0, 2), atol=1e-15)


@pytest.mark.parametrize(("suffix", "text"), [(".urdf", CLEAN), (".xacro", MACRO)], ids=["u", "x"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, suffix, text, newline, encoding):
    path = tmp_path / f"my arm{suffix}"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert_is_the_slider(path)
    assert_is_the_slider(str(path))


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0", CLEAN.encode("utf-16")[:-1]])
def test_a_file_that_is_not_text_is_refused(tmp_path, data):
    (tmp_path / "arm.urdf").write_bytes(data)
    with pytest.raises(DescriptionError, match="save it as plain text in UTF-8"):
        Robot.from_urdf(tmp_path / "arm.urdf")


def test_text_may_start_with_a_byte_order_mark():
    assert_is_the_slider("\ufeff\n" + CLEAN)


def test_xacro_includes_are_read_with_the_same_care(tmp_path):
    (tmp_path / "part.xacro").write_text(MACRO, encoding="utf-16")
    (tmp_path / "arm.xacro").write_text(
        '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">'
        '<xacro:include filename="part.xacro"/></robot>'
    )
    assert_is_the_slider(tmp_path / "arm.xacro")


def test_text_is_never_run_through_xacro():
    with pytest.raises(DescriptionError, match=r"expanded only from a path ending in \.xacro"):
        Robot.from_urdf(MACRO)


@pytest.mark.parametrize(
    ("old", "new", "hinted"),
    [
        ('<link name="a"/>', '<link name="${prefix}a"/>', True),
        ('type="prismatic"', 'type="$(arg kind)"', True),
        ('<link name="b"/>', '<link name="c"><mesh filename="$(find arm)/c.stl"/></link>', False),
    ],
)
def test_xacro_is_suspected_only_where_the_kinematics_has_it(old, new, hinted):
    with pytest.raises(DescriptionError) as raised:
        Robot.from_urdf(CLEAN.replace(old, new))
    assert ("looks like xacro" in str(raised.value)) == hinted


def test_a_failing_macro_is_one_line(tmp_path):
    (tmp_path / "arm.xacro").write_text(SLIDER.replace("HEIGHT", "${height}"))
    with pytest.raises(DescriptionError, match=r"^xacro failed[^\n]*height[^\n]*$"):
        Robot.from_urdf(tmp_path / "arm.xacro")


@pytest.mark.parametrize("suffix", [".urdf", ".xacro"])
@pytest.mark.parametrize("value", ['"2"', 'SYSTEM "two.txt"'])
def test_entities_are_never_expanded(tmp_path, suffix, value):
    (tmp_path / "two.txt").write_text("2")
    body = SLIDER.replace("HEIGHT", "&h;").split("\n", 1)[1]
    path = tmp_path / f"arm{suffix}"
    path.write_text(f"<!DOCTYPE robot [<!ENTITY h {value}>]>{body}")
    with pytest.raises(DescriptionError, match="&h; is never expanded"):
        Robot.from_urdf(path)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("", "empty"),
        ("no_such_arm.urdf", "cannot read 'no_such_arm.urdf'"),
        (None, "a path or XML text"),
        ("<robot>\n<link></robot>", "line 2"),
        ("<robot>" + "<a>" * 101, "nested deeper"),
        ("<robot>" + " " * 2**24, "larger than"),
        ("<robot>" + "<!--" * 100_000, "malformed"),
        ("<robot>" + "<link/>" * 5001 + "</robot>", "limit is 5000"),
        ("<!DOC<!---->TYPE r [<!ENTITY a 'b'>]><robot/>", "DOCTYPE"),
    ],
    ids=range(9),
)
def test_a_bad_source_is_refused_with_its_cause(source, cause):
    with pytest.raises(DescriptionError, match=cause):
        Robot.from_urdf(source)
