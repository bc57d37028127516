"""Failures of the model and of the scene carry their joint and their bodies as fields."""

import numpy as np
import pytest

from ik_node import IKError
from ik_node.cause import Cause
from ik_node.collision.check.sweep import first_contact
from support.collision_judge import pose_at
from support.shaped import gantry, joint, link, robot_of

HERE = np.eye(4)
BAD_SOFT_LIMITS = '<safety_controller soft_lower_limit="5" soft_upper_limit="6"/>'


def cause_of(call, *arguments):
    with pytest.raises(IKError) as raised:
        call(*arguments)
    return raised.value.cause


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        (joint("base", "arm", "hinge"), Cause(joint="arm")),
        (joint("base", "arm", "revolute", xyz="${x} 0 0"), Cause(joint="arm")),
        (joint("bass", "arm", "revolute"), Cause(joint="arm")),
        (joint("base", "arm", "revolute", limits=(1, -1)), Cause(joint="arm")),
        (joint("base", "arm", "revolute", more=BAD_SOFT_LIMITS), Cause(joint="arm")),
        (joint("base", "arm", "fixed"), Cause(bodies=("base", "arm"))),
        ("", Cause(bodies=("base", "arm"))),
        (link("arm"), Cause(bodies=("arm",))),
    ],
    ids=range(8),
)
def test_a_description_that_gives_no_chain(elements, cause):
    assert cause_of(lambda: robot_of(link("base"), link("arm"), elements).chain(tip="arm")) == cause


@pytest.mark.parametrize(
    "shape", ["<box/>", '<mesh filename="/absent.stl"/>', '<sphere radius="900"/>']
)
def test_a_links_shape_that_cannot_be_used(shape):
    assert cause_of(gantry, shape) == Cause(bodies=("z",))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: s.add_box("new", (1, 1, 0), HERE), Cause(bodies=("new",))),
        (lambda s: s.add_mesh("new", "/absent.stl", HERE), Cause(bodies=("new",))),
        (lambda s: s.add_mesh("new", None, HERE), Cause(bodies=("new",))),
        (lambda s: s.detach("part", {}), Cause(bodies=("part",))),
        (lambda s: s.attach("part", "z", {}, supports=["bin"]), Cause(bodies=("part", "bin"))),
        (lambda s: s.attach("part", "z", {"x": np.nan}), Cause(joint="x")),
    ],
)
def test_an_edit_that_is_refused(call, cause):
    scene, _ = gantry()
    scene.add_box("bin", (1, 1, 1), HERE)
    scene.add_sphere("part", 0.1, HERE)
    assert cause_of(call, scene) == cause


def test_a_path_that_is_blocked():
    scene, chain = gantry()
    scene.add_sphere("ball", 0.1, pose_at(1, 0, 0))
    assert first_contact(scene, chain, [(0, 0, 0), (2, 0, 0)]).cause == Cause(bodies=("z", "ball"))
