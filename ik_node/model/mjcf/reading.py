"""From an MJCF file to a `Description`."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import tostring

import mujoco

from ik_node.errors import DescriptionError
from ik_node.model.compound import expanded
from ik_node.model.description import Description
from ik_node.model.mjcf.bodies import Translation
from ik_node.model.mjcf.constraints import read_constraints
from ik_node.model.mjcf.geoms import add_geoms, unchecked_pairs
from ik_node.model.tree import Tree
from ik_node.model.urdf import read_tree


def read_mjcf(text: str, path: Path | None) -> Description:
    """Read a model's text. Its other files lie around `path`. Raises DescriptionError."""
    model = _compiled(text, path)
    if model.nflex:
        raise DescriptionError(f"the flex {_flex_name(model)!r} deforms, and all links are rigid")
    constraints = read_constraints(model)
    translation = Translation(model, constraints)
    meshes = add_geoms(model, translation.bodies)

    links, joints = read_tree(translation.robot)
    for number, name in enumerate(translation.joint_names):  # what a URDF cannot say
        if number in constraints.faults:
            joints[name] = replace(joints[name], mimic=None, fault=constraints.faults[number])
        if model.jnt_type[number] == int(mujoco.mjtJoint.mjJNT_BALL):
            joints[name] = replace(joints[name], kind="ball")
    return Description(
        text=tostring(translation.robot, encoding="unicode"),
        path=path,
        element=translation.robot,
        tree=expanded(Tree(links, joints)),
        meshes=meshes,
        may_touch=unchecked_pairs(model, translation.body_names),
    )


def _compiled(text: str, path: Path | None) -> Any:
    try:
        if path is None:
            return mujoco.MjSpec.from_string(text).compile()
        # MuJoCo would choose a reader by the file's extension, and take its bytes for UTF-8.
        name = f"{path.name}.xml"
        return mujoco.MjSpec.from_file(str(path.with_name(name)), {name: text.encode()}).compile()
    except (ValueError, mujoco.FatalError) as error:
        reason = " ".join(str(error).split())
        raise DescriptionError(f"MuJoCo cannot read the model: {reason:.500}") from None


def _flex_name(model: Any) -> str:
    return mujoco.mj_id2name(model, mujoco.mjtObj.mjOBJ_FLEX, 0) or "number 0"
