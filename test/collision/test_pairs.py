import numpy as np
import pytest

from ik_node import DescriptionError
from ik_node.collision import Scene
from ik_node.collision.scene.srdf_text import scene_from_text, use_srdf
from ik_node.collision.scene.summary import summarize
from support.collision_judge import SRDF
from support.makers import WITH_SRDF, solved_without_srdf
from support.robots import UR5
from support.shaped import BALL, box_triangles, joint, lift, link, obj_mesh, robot_of

# `a` to `d` in a row. `c` never leaves `a`, and `d` swings through `a` and `b`.
ROBOT = robot_of(
    link("a", '<box size="0.1 0.1 0.1"/>'),
    *(link(name, BALL) for name in "bc"),
    link("d", BALL, xyz="-1 0 0"),
    link("tool"),
    joint("a", "b", "revolute"),
    joint("b", "c", "revolute"),
    joint("c", "d", "revolute", xyz="1 0 0"),
    joint("d", "tool", "fixed"),
)
DISABLE = '<disable_collisions link1="d" link2="a"/>'


def srdf(*elements):
    return f'<robot name="any">{"".join(elements)}</robot>'


def skipped(scene, robot=ROBOT):
    return {a + b for a, b in summarize(scene, robot.chain()).skipped}


def test_without_an_srdf_neighbours_and_pairs_that_always_touch_are_skipped():
    summary = summarize(Scene(ROBOT), ROBOT.chain())
    assert summary.skipped == (("a", "b"), ("a", "c"), ("b", "c"), ("c", "d"))
    assert summary.checked == (("a", "d"), ("b", "d"))
    assert summary.shapes == {"box": 1, "sphere": 3}
    assert summary.bare_links == ("tool",)


def hand(follower):
    """Two fingers that meet when closed."""
    return robot_of(
        *(link(name, BALL, xyz) for name, xyz in [("a", "0 0 -1"), ("h", "0 0 -0.5")]),
        link("l", BALL, "0.01 0 0"),
        link("r", BALL, "-0.01 0 0"),
        joint("a", "h", "revolute"),
        joint("h", "l", "prismatic", "1 0 0", limits=(0, 0.1)),
        joint("h", "r", "prismatic", "-1 0 0", limits=(0, 0.1), more=follower),
    )


@pytest.mark.parametrize("follower", ["", '<mimic joint="l"/>'])
def test_a_gripper_may_close(follower):
    robot = hand(follower)
    assert Scene(robot).contact(robot.chain(tip="l"), [0, 0]) is None
    assert Scene(robot, srdf()).contact(robot.chain(tip="l"), [0, 0]) == ("l", "r")


def test_two_carriages_are_no_gripper():
    robot = lift(BALL)
    assert Scene(robot).contact(robot.chain(tip="left"), [0, 0]) == ("left", "right")


@pytest.mark.parametrize("name", ["Baxter", "PR2", "Panda, capsules", "UR5"])
def test_what_the_makers_srdf_calls_free_is_solved_without_it(name):
    solved, free = solved_without_srdf(WITH_SRDF[name], 40)
    assert free > 20 and solved >= free - 1


@pytest.mark.parametrize(
    ("name", "pair"),
    [  # close neighbours that really can collide, by MoveIt's SRDFs for these arms
        ("Panda", ("panda_link5", "panda_link7")),
        ("Panda", ("panda_link5", "panda_hand")),
        ("UR5", ("base_link", "upper_arm_link")),
    ],
)
def test_a_rare_contact_inside_a_wrist_or_a_shoulder_is_checked(name, pair):
    published = WITH_SRDF[name]
    robot = published.robot()
    assert pair in summarize(Scene(robot), robot.chain(tip=published.tip)).checked


def test_a_later_srdf_replaces_the_pairs_and_keeps_the_obstacles():
    scene = Scene(ROBOT)
    scene.add_sphere("ball", 0.1, np.eye(4))
    use_srdf(scene, srdf(DISABLE, '<disable_collisions link1="b" link2="c"/>'))
    assert skipped(scene) == {"ad", "bc"} and scene.obstacles == ("ball",)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ('<group name="arm"/>', {"ab", "ac", "bc", "cd"}),
        ('<disable_collisions link1="a" link2="of_another_robot"/>', {"ab", "ac", "bc", "cd"}),
        (DISABLE, {"ab", "ac", "ad", "bc", "cd"}),
    ],
)
def test_a_later_srdf_leaves_the_links_that_it_does_not_name_as_they_were(entry, expected):
    scene = Scene(ROBOT)
    use_srdf(scene, srdf(entry))
    assert skipped(scene) == expected


@pytest.mark.parametrize(
    ("metres", "scale", "cause"),
    [(1000, 1, r"bar\.obj.*scale=.0\.001"), (1, 0.001, r"bar\.obj.*measures.*scale")],
)
def test_a_mesh_in_the_wrong_unit_is_refused(tmp_path, metres, scale, cause):
    def bars(scale):
        scaled = mesh.replace("/>", f' scale="{scale} {scale} {scale}"/>')
        joints = (joint(*pair, "revolute", xyz="0.34 0 0") for pair in ("ab", "bc"))
        return robot_of(*(link(name, scaled) for name in "abc"), *joints)

    triangles = metres * box_triangles(((0, -0.02, -0.02), (0.3, 0.02, 0.02)))
    mesh = obj_mesh(tmp_path / "bar.obj", triangles)
    with pytest.raises(DescriptionError, match=cause):
        Scene(bars(scale))
    sound = bars(1 / metres)
    assert Scene(sound).contact(sound.chain(), [2.6, 2.6]) == ("a", "c")  # it folds through itself


@pytest.mark.parametrize(("offset", "expected"), [("0 0 0", {"ac"}), ("1 0 0", set())])
def test_a_link_without_a_shape_makes_neighbours_only_within_a_ball_joint(offset, expected):
    robot = robot_of(
        link("a", BALL),
        link("b"),
        link("c", BALL, xyz="-1 0 0"),
        joint("a", "b", "revolute"),
        joint("b", "c", "revolute", "0 1 0", xyz=offset),
    )
    assert skipped(Scene(robot), robot) == expected


@pytest.mark.parametrize(
    ("elements", "expected"),
    [
        ("", set()),
        (DISABLE, {"ad"}),
        (f"<!-- {DISABLE} -->", set()),
        (DISABLE + '<disable_collisions link1="a" link2="camera"/>', {"ad"}),
        (
            '<disable_default_collisions link="a"/><enable_collisions link1="c" link2="a"/>',
            {"ab", "ad"},
        ),
    ],
)
def test_with_an_srdf_only_what_it_disables_is_skipped(elements, expected):
    assert skipped(Scene(ROBOT, srdf(elements))) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_srdf_file(tmp_path, encoding):
    path = tmp_path / "robot.srdf"
    path.write_text(f'<?xml version="1.0"?>\r\n{srdf(DISABLE)}', encoding=encoding)
    assert skipped(Scene(ROBOT, path)) == skipped(Scene(ROBOT, str(path))) == {"ad"}


def test_xacro_is_expanded_from_a_path_only(tmp_path):
    text = f"""<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
        <xacro:if value="1">{DISABLE}</xacro:if></robot>"""
    (tmp_path / "robot.srdf.xacro").write_text(text)
    assert skipped(Scene(ROBOT, tmp_path / "robot.srdf.xacro")) == {"ad"}
    with pytest.raises(DescriptionError, match="xacro"):
        Scene(ROBOT, text)


def test_text_from_elsewhere_is_never_a_path():
    assert skipped(scene_from_text(ROBOT, srdf(DISABLE))) == {"ad"}
    with pytest.raises(DescriptionError, match="not XML"):
        scene_from_text(UR5.robot(), str(SRDF[UR5]))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("", "empty"),
        ("absent.srdf", "absent.srdf"),
        ("<robot>", "SRDF.*malformed"),
        ("<sdf/>", "<sdf>"),
        (UR5.path, "is it the URDF"),
        (SRDF[UR5], "another robot"),
        (srdf('<disable_collisions link1="a"/>'), "link2"),
        (7, "path or XML text"),
    ],
)
def test_a_bad_srdf(source, cause):
    with pytest.raises(DescriptionError, match=cause):
        Scene(ROBOT, source)
