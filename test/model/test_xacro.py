"""xacro's arguments, its packages, and the limits on what it expands to."""

import json
import resource
import shutil
import subprocess
import sys

import pytest

from ik_node import DescriptionError, RequestError, Robot
from ik_node.model import macros
from support.cases import CASES

NEEDS_ARGUMENTS = CASES / "needs_arguments.urdf.xacro"
HEAD = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">'


@pytest.fixture(autouse=True)
def no_workspace(monkeypatch):
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    monkeypatch.delenv("ROS_PACKAGE_PATH", raising=False)


def height(source, **options):
    return Robot.from_urdf(source, **options).chain().fk([0])[2, 3]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def arm(path, z, before=""):
    text = NEEDS_ARGUMENTS.read_text().replace("$(arg height)", z)
    return write(path, text.replace("<link", f"{before}<link", 1))


def package(folder, name, z):
    write(folder / "package.xml", f"<package><name>{name}</name></package>")
    write(folder / "z.xacro", f'{HEAD}<xacro:property name="z" value="{z}"/></robot>')


@pytest.mark.parametrize("value", ["0.3", 0.3])
def test_mappings_are_the_arguments_and_stay_as_given(value):
    mappings = {"height": value}
    assert height(NEEDS_ARGUMENTS, mappings=mappings) == 0.3
    assert mappings == {"height": value}


def test_a_boolean_is_spelt_as_on_a_command_line(tmp_path):
    file = arm(tmp_path / "a.xacro", "${1 if '$(arg tall)' == 'true' else 2}")
    assert height(file, mappings={"tall": True}) == 1


@pytest.mark.parametrize("mappings", [["height:=1"], {"height": None}, {1: "a"}])
def test_bad_mappings_are_refused(mappings):
    with pytest.raises(RequestError, match="mappings must"):
        Robot.from_urdf(NEEDS_ARGUMENTS, mappings=mappings)


def test_a_missing_argument_says_how_to_give_it():
    with pytest.raises(DescriptionError, match=r"give height:=VALUE.*xacro_arguments.*mappings"):
        Robot.from_urdf(NEEDS_ARGUMENTS)


def test_an_argument_may_choose_a_yaml_file_as_urs_does(tmp_path):
    """That has a default that names no file, and unit tags."""
    package(tmp_path, "maker", 0)
    (tmp_path / "größe.yaml").write_text("# größe\nz: !millimeters 250", encoding="utf-16")
    load = "${xacro.load_yaml('$(find maker)/$(arg model).yaml').z}"
    file = arm(tmp_path / "urdf/a.xacro", load, '<xacro:arg name="model" default="none"/>')
    assert height(file, mappings={"model": "größe"}) == 0.25
    with pytest.raises(DescriptionError, match=r"none\.yaml.*may need one of 'model'"):
        Robot.from_urdf(file)


def test_an_unbuilt_package_finds_itself_without_ros(tmp_path, monkeypatch):
    write(tmp_path / "ament_index_python.py", "raise ImportError")
    monkeypatch.syspath_prepend(tmp_path)
    assert height(CASES / "own_package/urdf/arm.xacro") == 0.25


@pytest.mark.parametrize(
    "folder", ["ours/sizes", "ours/renamed", "Maker_ROS2", "theirs/sizes", "sizes/sizes"]
)
def test_a_package_is_found_in_the_same_repository_or_beside_it(tmp_path, folder):
    package(tmp_path / "ours/cell", "cell", 0)
    package(tmp_path / folder, "sizes", 0.5)
    include = '<xacro:include filename="$(find sizes)/z.xacro"/>'
    assert height(arm(tmp_path / "ours/cell/urdf/a.xacro", "${z}", include)) == 0.5


def test_an_installed_package_comes_first(tmp_path, monkeypatch):
    shutil.copytree(CASES / "own_package", share := tmp_path / "share/little_arm_description")
    write(tmp_path / "share/ament_index/resource_index/packages" / share.name, "")
    sizes = share / "urdf/sizes.xacro"
    sizes.write_text(sizes.read_text().replace("0.25", "0.75"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert height(CASES / "own_package/urdf/arm.xacro") == 0.75


def test_a_missing_package_is_named_in_plain_words(tmp_path):
    with pytest.raises(DescriptionError, match=r"': there is no package 'absent' in the ament"):
        Robot.from_urdf(arm(tmp_path / "a.xacro", "$(find absent)"))


def test_an_optional_include_may_be_absent(tmp_path):
    include = '<xacro:include filename="absent.xacro" optional="true"/>'
    assert height(arm(tmp_path / "a.xacro", "1", include)) == 1


def test_a_macro_may_loop_by_recursion(tmp_path):
    loop = (
        '<xacro:macro name="m" params="n"><xacro:if value="${n}"><a/><xacro:m n="${n - 1}"/>'
        '</xacro:if></xacro:macro><xacro:m n="300"/>'
    )
    file = write(tmp_path / "a.xacro", f"{HEAD}{loop}</robot>")
    assert macros.expand_xacro(file, {}).text.count("<a/>") == 300


MEASURED = """
import json, pathlib, resource, sys
from ik_node.errors import DescriptionError
from ik_node.model.macros import expand_xacro
try:
    outcome = len(expand_xacro(pathlib.Path(sys.argv[1]), {}).text)
except DescriptionError as error:
    outcome = str(error)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([outcome, used.ru_utime + used.ru_stime, used.ru_maxrss]))
"""


def measured(tmp_path, body):
    """The text's length or the refusal; processor seconds; kB. Capped at 2 GiB and a minute."""
    file = write(tmp_path / "a.xacro", f"{HEAD}{body}</robot>")
    output = subprocess.check_output(
        [sys.executable, "-c", MEASURED, file],
        timeout=60,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)),
    )
    return json.loads(output)


DOUBLING = (
    '<xacro:macro name="m" params="n"><xacro:if value="${n}"><xacro:m n="${n - 1}"/>'
    '<xacro:m n="${n - 1}"/></xacro:if></xacro:macro><xacro:m n="60"/>'
)
TOO_LARGE = {
    "one element too many": ("<a/>" * 20_000, "limit of 20000 elements"),
    "doubling": (DOUBLING, "limit of 20000 elements"),
    "recursive": ('<xacro:macro name="m"><xacro:m/><xacro:m/></xacro:macro><xacro:m/>', "itself"),
    "includes itself": ('<xacro:include filename="a.xacro"/>', "itself"),
    "16 MiB": ("<a b=\"${'a' * 2**24}\"/>", "limit of 16 MiB"),
    "512 MiB": ("<a b=\"${len('a' * (2**29 + 2**22))}\"/>", "limit of 512 MiB"),
    "a gigabyte": ("<a b=\"${'a' * 10**9}\"/>", "limit of 512 MiB"),
}


@pytest.mark.parametrize(("body", "cause"), TOO_LARGE.values(), ids=TOO_LARGE)
def test_past_a_limit_it_is_refused(tmp_path, body, cause):
    refusal, _, kilobytes = measured(tmp_path, body)
    assert cause in refusal and kilobytes < 200_000


@pytest.mark.parametrize(
    "body", ["<a/>" * 19_999, "<a b=\"${'a' * (2**24 - 1000)}\"/>"], ids=["elements", "bytes"]
)
def test_just_within_a_limit_it_expands(tmp_path, body):
    length, _, _ = measured(tmp_path, body)
    assert length > 79_000


def test_an_expression_that_never_returns_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(macros, "MAX_SECONDS", 1)
    monkeypatch.setattr(macros, "_TIMEOUT_FACTOR", 60)
    with pytest.raises(DescriptionError, match="limit of 1 s of processor time"):
        Robot.from_urdf(arm(tmp_path / "a.xacro", "${10**10**10}"))


def test_ten_times_the_size_costs_at_most_twelve_times_as_much(tmp_path):
    part = "<visual><origin xyz='0 0 ${n / 10}'/><geometry><box/></geometry></visual>"
    macro = f'<xacro:macro name="m" params="n"><link name="l${{n}}">{part * 4}</link></xacro:macro>'
    usual, large = (
        measured(tmp_path, macro + "".join(f'<xacro:m n="{i}"/>\n' for i in range(links)))
        for links in (50, 500)
    )
    assert large[0] > 9 * usual[0]
    assert large[1] < 12 * usual[1] and large[2] < 12 * usual[2]
