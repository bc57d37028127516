"""MoveIt's collision objects in our scene, and the SRDF for a robot that has none."""

from contextlib import contextmanager

import numpy as np
import pytest

from ik_node import RequestError
from ik_node.collision import Scene
from ik_node.collision.check.constraint import Axes
from ik_node.collision.scene.scene import editing, state_of
from ik_node.collision.shapes.box import Box
from ik_node.collision.shapes.sphere import Sphere
from ik_node.config.assembly import assemble
from ik_node.config.node_settings import NodeSettings
from ik_node.model.semantics import Semantics
from ik_node.ros.moveit.objects import ObjectEditor, ObjectNotes, ObjectShape
from ik_node.ros.moveit.semantic_text import made_up_srdf
from support.cluttered import HOMES
from support.collision_judge import SRDF, pose_at
from support.judge import Judge
from support.robots import PANDA, TWO_ARMS

CHAIN = PANDA.chain()
Q = HOMES[PANDA]
STATE = dict(zip(CHAIN.joint_names, Q.tolist(), strict=True))
T_TIP = Judge.of(PANDA).fk(Q)
BALL = ObjectShape(Sphere(0.05), np.eye(4))
MALLET = [
    ObjectShape(Box((0.02, 0.02, 0.2)), np.eye(4)),
    ObjectShape(Sphere(0.03), pose_at(0, 0, 0.1)),
]


def in_root(T):
    return Axes("panda_link0", T)


class Objects:
    def __init__(self):
        self.scene = Scene(PANDA.robot(), SRDF[PANDA])
        self.notes = ObjectNotes()

    @property
    def world(self):
        return state_of(self.scene).world

    @contextmanager
    def edit(self):
        with editing(self.scene) as draft:
            poses = self.world.tree.link_poses(STATE)
            editor = ObjectEditor(
                self.scene, draft, self.notes, lambda: poses, draft.original.tree.root
            )
            yield editor
            self.notes = editor.finish()


@pytest.fixture
def objects():
    return Objects()


def test_the_shapes_of_an_object_move_and_go_together(objects):
    with objects.edit() as editor:
        editor.add("mallet", in_root(pose_at(1, 0, 0)), MALLET, {"head": pose_at(0, 0, 0.1)})
    with objects.edit() as editor:
        editor.move("mallet", in_root(pose_at(2, 0, 0)))
        editor.append("mallet", in_root(pose_at(2, 1, 0)), [BALL])
        np.testing.assert_allclose(editor.frame("mallet/head").pose, pose_at(2, 0, 0.1))
    places = {name: tuple(body.pose[:3, 3]) for name, body in objects.world.obstacles.items()}
    assert places == {"mallet/0": (2, 0, 0), "mallet/1": (2, 0, 0.1), "mallet/2": (2, 1, 0)}
    with objects.edit() as editor:
        editor.remove("mallet")
    assert objects.scene.obstacles == ()


def test_an_object_is_attached_where_it_is_and_detached_into_the_world(objects):
    with objects.edit() as editor:
        editor.add("ball", in_root(T_TIP @ pose_at(0, 0, 0.1)), [BALL], {})
    assert "ball/0" in objects.scene.contact(CHAIN, Q)
    with objects.edit() as editor:
        editor.attach("ball", "panda_hand", [])
    assert objects.scene.attached == {"ball/0": "panda_hand"}
    assert objects.scene.contact(CHAIN, Q) is None
    with objects.edit() as editor:
        editor.detach("")
    assert objects.scene.attached == {}
    pose = objects.world.obstacles["ball/0"].pose
    np.testing.assert_allclose(pose, T_TIP @ pose_at(0, 0, 0.1), atol=1e-9)


def test_an_object_that_is_sent_back_keeps_its_grasp_and_its_clearance(objects):
    objects.scene.add_sphere("cup/0", 0.05, T_TIP @ pose_at(0, 0, 0.2), clearance=0.02)
    objects.scene.attach("cup/0", "panda_link8", STATE, max_tilt=0.1)
    before = objects.world
    with objects.edit() as editor:
        in_link = Axes("panda_link8", pose_at(0, 0, 0.2))
        editor.add_attached("cup", "panda_link8", in_link, [BALL], {}, [])
    assert objects.world is before


def test_obstacles_from_the_parameters_stay(objects):
    objects.scene.add_sphere("lamp", 0.05, pose_at(1, 0, 0))
    objects.scene.add_sphere("marker/7", 0.05, pose_at(2, 0, 0))
    with objects.edit() as editor:
        editor.add("lamp", in_root(pose_at(1, 0, 0)), [BALL], {})
        editor.remove_all(attached=False)
    assert objects.scene.obstacles == ("lamp",)
    with pytest.raises(RequestError, match="parameters"), objects.edit() as editor:
        editor.move("lamp", in_root(pose_at(3, 0, 0)))


def test_a_contact_may_be_allowed_before_its_object_exists(objects):
    pairs = {frozenset(("ball", link)) for link in objects.world.tree.links}
    with objects.edit() as editor:
        editor.set_contacts(pairs, set())
    with objects.edit() as editor:
        editor.add("ball", in_root(T_TIP), [BALL], {})
    assert objects.scene.contact(CHAIN, Q) is None
    with objects.edit() as editor:
        editor.set_contacts(set(), set())
    assert objects.scene.contact(CHAIN, Q)
    with pytest.raises(RequestError, match="change the SRDF"), objects.edit() as editor:
        editor.set_contacts(set(), {frozenset(("panda_link0", "panda_link1"))})


def test_a_shape_that_is_edited_by_other_means_leaves_its_object(objects):
    with objects.edit() as editor:
        editor.add("mallet", in_root(pose_at(1, 0, 0)), MALLET, {})
    objects.scene.add_sphere("mallet/1", 0.03, pose_at(5, 0, 0))
    assert objects.notes.objects_of(objects.world.obstacles).keys() == {"mallet", "mallet/1"}


def test_the_made_up_srdf_gives_the_same_pairs_and_the_nodes_joints():
    finger = "panda_finger_joint1"
    settings = NodeSettings(tip_link=PANDA.tip, gripper_joint=finger, gripper_open=0.04)
    arm = assemble(PANDA.robot(), settings)
    text = made_up_srdf(arm, settings)
    semantics = Semantics.of(arm.robot, text)
    assert semantics.warnings == []
    assert semantics.groups["arm"].joint_names == CHAIN.joint_names
    assert semantics.groups["arm"].tips == (PANDA.tip,)
    assert semantics.positions_of(["gripper/open"]) == {finger: 0.04}
    checked = state_of(Scene(arm.robot, text)).world.checked
    assert not checked.all()
    np.testing.assert_array_equal(checked, state_of(arm.scene).world.checked)


def test_each_tip_has_a_made_up_group():
    settings = NodeSettings(tip_link="left_tool", tip_links=("left_tool", "right_tool"))
    arm = assemble(TWO_ARMS.robot(), settings)
    groups = Semantics.of(arm.robot, made_up_srdf(arm, settings)).groups
    assert groups.keys() == {"arm", "left_tool", "right_tool"}
    assert set(groups["arm"].joint_names) == set(arm.controlled.joint_names)
