"""No limit in a file is lost in silence. The arm has two joints of ±2 rad and 1.4 rad/s."""

import math

import pytest

from ik_node import DescriptionError, Robot
from ik_node.config.assembly import assemble
from ik_node.config.node_settings import NodeSettings
from ik_node.config.parameter_file import read_parameters
from support.cases import CASES
from support.robots import PROJECT

TWO_LINKS = (CASES / "two_links.urdf").read_text()
PLAIN = {"lower": [-2, -2], "upper": [2, 2], "velocity": [1.4, 1.4], "acceleration": [3, 3]}


@pytest.fixture
def load(tmp_path):
    def load(source, urdf=TWO_LINKS, **settings):
        if not (path := CASES / source[:100]).is_file():
            (path := tmp_path / "limits.yaml").write_text(source)
        settings = NodeSettings(joint_limits_file=str(path), **settings)
        return assemble(Robot.from_urdf(urdf, soft_limits=False), settings)

    return load


def shoulder(*lines):
    return "\n    ".join(["joint_limits:\n  shoulder:", *lines])


SLOW = {"velocity": [0.1, 1.4]}
READ = {
    "degrees": ("limits_degrees.yaml", {"velocity": [math.pi / 4, 1.4]}, []),
    "scaled": ("limits_scaled.yaml", {"acceleration": [8, 8]}, []),
    "fingers": ("limits_with_fingers.yaml", {"velocity": [1, 1]}, ["line 4: no joint 'finger'"]),
    "misspelt": (
        "limits_misspelt.yaml",
        {"velocity": [1.4, 0.1]},
        ["line 3: joint 'shoulder': no key 'max_velocty'", "line 6: joint 'elbow': no key 'lower'"],
    ),
    "twice": ("limits_twice.yaml", SLOW | {"acceleration": [1, 3]}, ["'shoulder' is listed again"]),
    "a factor above its section": (
        "default_velocity_scaling_factor: 0.1\nur: {joint_limits: {shoulder: {max_velocity: 0.1}}}",
        SLOW,
        ["line 1: default_velocity_scaling_factor is ignored"],
    ),
    "as UR's": (
        shoulder("min_position: !degrees -90", "has_effort_limits: true", "max_effort: 9"),
        {"lower": [-math.pi / 2, -2]},
        [],
    ),
    "upper case": (shoulder("has_velocity_limits: true", "max_velocity: 0.1").upper(), SLOW, []),
    "off in upper case": (shoulder("HAS_VELOCITY_LIMITS: no", "max_velocity: 0.1"), {}, []),
    "a key twice": (
        shoulder("max_velocity: 0.1", "max_velocity: 1", "min_position: -1", "min_position: -9"),
        SLOW | {"lower": [-1, -2]},
        ["the tighter, -1, holds", "the tighter, 0.1, holds"],
    ),
    "on and then off": (
        shoulder("max_velocity: 0.1") + "\n  shoulder: {has_velocity_limits: false}",
        SLOW,
        ["listed again"],
    ),
    "the table twice": (
        shoulder("max_velocity: 0.1") + "\njoint_limits: {elbow: {max_velocity: 0.2}}",
        {"velocity": [0.1, 0.2]},
        [],
    ),
    "a second node": (
        "a: {joint_limits: {shoulder: {max_velocity: 0.1}}}\n"
        "b: {joint_limits: {elbow: {max_velocity: 0.2}}}",
        SLOW,
        ["line 2: only the first"],
    ),
    "inherited": (
        "all: &all {max_velocity: 0.1, max_acceleration: 1}\njoint_limits:\n"
        "  shoulder: *all\n  elbow: {<<: *all, max_velocity: 0.5}",
        {"velocity": [0.1, 0.5], "acceleration": [1, 1]},
        [],
    ),
    "Pilz's": (shoulder("max_deceleration: -2"), {"acceleration": [2, 3]}, []),
    "degrees untagged": (shoulder("max_velocity: 45"), {"velocity": [45, 1.4]}, ["1.4 to 45"]),
    "a decimal comma": (
        "joint_limits: {shoulder: {max_velocity: 1,2}}",
        {"velocity": [1, 1.4]},
        ["no key '2'"],
    ),
    "unindented": (shoulder("max_velocity: 0.1") + "\nelbow: {max_jerk: 1}", SLOW, ["key 'elbow'"]),
    "among parameters": (
        "/**:\n ros__parameters:\n  mode: speed\n  velocity_scaling: 0.1\n"
        "  joint_limits: {shoulder: {max_velocity: 0.1}}",
        SLOW,
        ["no key 'velocity_scaling'"],
    ),
    # A plain YAML reader never sees these bad values, so such files are in use.
    "bad but repeated": (shoulder("max_velocity: fast", "max_velocity: 0.1"), SLOW, ["'fast'"]),
    "bad in upper case": (shoulder("MAX_JERK: 0", "max_velocity: 0.1"), SLOW, ["above 0"]),
    "a bad switch": (shoulder("Has_velocity_limits: 1", "max_velocity: 0.1"), SLOW, ["or false"]),
    "a bad factor": (
        shoulder("max_velocity: 0.1") + "\ndefault_velocity_scaling_factor: 10%",
        SLOW,
        ["at most 1, not '10%'"],
    ),
}


@pytest.mark.parametrize(("source", "changed", "warnings"), READ.values(), ids=READ)
def test_a_limit_holds_or_is_warned_of(load, source, changed, warnings):
    arm = load(source)
    for name, expected in (PLAIN | changed).items():
        assert list(getattr(arm.limits, name)) == pytest.approx(expected), name
    assert len(arm.warnings) == len(warnings), arm.warnings
    assert all(part in warning for part, warning in zip(warnings, arm.warnings, strict=True))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (shoulder("max_velocity: !rpm 10"), "line 3: .* not '!rpm 10'"),
        (shoulder("max_velocity: !degrees fast"), "line 3: .* not '!degrees fast'"),
        (shoulder("max_velocity: 45 deg"), "line 3: .* not '45 deg'"),
        (shoulder("max_jerk: 1") + "\n  elbw: {max_jerk: 1}", "line 4: .* did you mean 'elbow'"),
        ("joint_limits:\n  shoulder:\n\tmax_jerk: 1\n    max_velocity: 1", "line 3 is .* a tab"),
        ("joint_names: [shoulder]\nmaximum_velocities: [1]", "lists nothing under joint_limits"),
        ("joint_limits: " + "[" * 2000, "joint_limits_file"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_refused_with_its_cause(load, text, cause):
    with pytest.raises(DescriptionError, match=cause):
        load(text)


def test_aliases_of_aliases_cost_no_more_than_their_text(load):
    levels = [f"a{i + 1}: &a{i + 1} {{<<: [*a{i}, *a{i}]}}" for i in range(60)]
    text = "\n".join(["a0: &a0 {max_velocity: 0.1}", *levels, "joint_limits: {shoulder: *a60}"])
    assert load(text).limits.velocity[0] == 0.1


def test_the_factors_apply(load):
    arm = load("limits_scaled.yaml")
    assert (arm.velocity_factor, arm.warnings) == (0.1, ())
    assert list(arm.limits.plan_acceleration) == pytest.approx([0.8, 0.8])
    very_slow = (CASES / "limits_scaled.yaml").read_text().replace("0.1", "0.001")
    assert load(very_slow).velocity_factor == 0.001


def with_mimic_elbow(urdf):
    mimic = '<mimic joint="shoulder" multiplier="-2"/>'
    return urdf.replace('<child link="fore"/>', f'<child link="fore"/>{mimic}')


def test_a_mimic_joints_entry_limits_its_leader(load):
    entry = "max_position: 0.5, max_velocity: 0.1, max_acceleration: 1, max_jerk: 8"
    arm = load(f"joint_limits: {{elbow: {{{entry}}}}}", with_mimic_elbow(TWO_LINKS))
    limits = arm.limits
    assert [*limits.lower, *limits.upper] == [-0.25, 1]
    assert [*limits.velocity, *limits.acceleration, *limits.jerk] == [0.05, 0.5, 4]
    assert arm.warnings == ()


def test_a_mimic_joints_rates_in_the_urdf_limit_its_leader_whatever_that_ones_entry(load):
    urdf = with_mimic_elbow((CASES / "version_1_2.urdf").read_text())
    limits = load(shoulder("max_velocity: 1.3"), urdf).limits
    assert [*limits.velocity, *limits.acceleration, *limits.jerk] == [0.7, 0.3, 2.5]


def test_a_mimic_joints_entry_that_contradicts_its_leader_is_warned_of(load):
    arm = load("joint_limits: {elbow: {min_position: 5}}", with_mimic_elbow(TWO_LINKS))
    assert [*arm.limits.lower, *arm.limits.upper] == [-1, 1]
    (warning,) = arm.warnings
    assert "5 to inf (limits file) of its mimic joint 'elbow' is ignored" in warning


def test_unusable_soft_limits_of_an_auxiliary_joint_name_the_way_out(load):
    urdf = (CASES / "soft_limits.urdf").read_text().replace('limit="-1.4"', 'limit="3"')
    settings = {"base_link": "upper", "controller_joints": ("shoulder", "elbow")}
    with pytest.raises(DescriptionError, match=r"'shoulder' has soft .* `soft_limits: false`"):
        load("limits_degrees.yaml", urdf, **settings)


def test_the_limits_of_urdf_1_2_tighten_the_file_and_the_parameters(load):
    urdf = (CASES / "version_1_2.urdf").read_text()
    file = shoulder("max_acceleration: 8")
    limits = load(file + "\n    max_jerk: 99", urdf, max_acceleration=0.5, max_jerk=2.0).limits
    assert (list(limits.acceleration), list(limits.jerk)) == ([0.6, 0.5], [5, 2])


def test_the_tighter_of_a_soft_limit_and_the_file_holds(load):
    arm = load(shoulder("min_position: -1"), (CASES / "soft_limits.urdf").read_text())
    assert (arm.chain.lower[0], arm.chain.upper[0], arm.warnings) == (-1, 1.4, ())


@pytest.mark.parametrize(("name", "makers"), [("franka", 1.875), ("kinova_gen3", 1), ("ur", 5)])
def test_a_shipped_file_keeps_to_its_makers_lowest_acceleration(name, makers):
    given = read_parameters(PROJECT / f"config/{name}.yaml")
    assert given.get("max_acceleration", NodeSettings().max_acceleration) <= makers


@pytest.mark.parametrize("value", ["true", "1:30"])
def test_what_only_yaml_takes_for_a_number_is_refused(load, value):
    with pytest.raises(DescriptionError, match=f"must be a number above 0, not '{value}'"):
        load(shoulder(f"max_velocity: {value}"))
