"""A robot and its obstacles as a MuJoCo model. The robot does not touch itself."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import mujoco
import numpy as np
from transforms3d.quaternions import mat2quat

from ik_node.collision.shapes.drawing import Figure
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.urdf_shapes import collision_shapes
from ik_node.collision.solids.solids import Surface, load_mesh
from ik_node.errors import DescriptionError
from ik_node.model.description import Description
from ik_node.model.inertia import Inertia
from ik_node.model.joint import Joint
from ik_node.model.resources import resolve

_DENSITY = 500.0  # kg/m³, of a loose part, and of a link that has no <inertial>
_SKIN = 0.001  # m, around the triangles of an obstacle
# With MuJoCo's default, an arm presses its tool a centimetre into a table.
_HARD = {"solref": (0.01, 1.0), "solimp": (0.99, 0.99, 0.001, 0.5, 2.0)}
_ROBOT = {"contype": 1, "conaffinity": 0, **_HARD}
_OBSTACLE = {"contype": 0, "conaffinity": 1, **_HARD}
_PART = {"contype": 1, "conaffinity": 1, "condim": 4, **_HARD}  # 4 adds friction against twisting
_FRICTION_STIFFNESS = 50.0  # with MuJoCo's default of 1, a part creeps out of the fingers
_PRIMITIVES = {
    Figure.CUBE: mujoco.mjtGeom.mjGEOM_BOX,
    Figure.SPHERE: mujoco.mjtGeom.mjGEOM_ELLIPSOID,
    Figure.CYLINDER: mujoco.mjtGeom.mjGEOM_CYLINDER,
}


def robot_spec(description: Description) -> Any:
    """Make an `MjSpec` with a body for each link, and an actuator for each independent joint.

    MuJoCo's own reader knows neither xacro's packages nor COLLADA, and drops mimic joints.
    """
    tree = description.tree
    spec = mujoco.MjSpec()
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.compiler.degree = False
    spec.compiler.balanceinertia = True
    spec.compiler.boundmass = 1e-3
    spec.compiler.boundinertia = 1e-7
    above = {joint.child: joint for joint in tree.joints.values()}
    bodies = {tree.root: spec.worldbody.add_body(name=link_body(tree.root))}
    for link in tree.links[1:]:
        joint = above[link]
        bodies[link] = bodies[joint.parent].add_body(name=link_body(link), **_placed(joint.origin))
        if joint.movable:
            _add_joint(spec, bodies[link], joint)
    for link, inertia in description.inertias.items():
        _set_inertia(bodies[link], inertia)
    for shape in collision_shapes(description):
        with suppress(DescriptionError):  # the node reports a missing mesh
            add_shape(spec, bodies[shape.link], shape, description, density=_DENSITY, **_ROBOT)
    return spec


def link_body(link: str) -> str:
    """The name of a link's body. An obstacle may be named as a link is."""
    return f"link:{link}"


def obstacle_body(name: str) -> str:
    """The name of the body of an obstacle or a loose part."""
    return f"obstacle:{name}"


def add_parts(spec: Any, shapes: Mapping[str, Shape], description: Description) -> None:
    """Add loose parts, each on a free joint of its body's name. Their poses are left to set."""
    for name, shape in shapes.items():
        body = spec.worldbody.add_body(name=obstacle_body(name))
        body.add_freejoint(name=body.name)
        at_origin = replace(shape, pose=np.eye(4))
        add_shape(spec, body, at_origin, description, density=_DENSITY, **_PART)
        spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
        spec.option.impratio = _FRICTION_STIFFNESS


def add_obstacles(spec: Any, shapes: Mapping[str, Shape], description: Description) -> None:
    """Add shapes that no joint moves."""
    T_root_links = description.tree.link_poses({})
    for name, shape in shapes.items():
        T_root_shape = T_root_links[shape.link] @ shape.pose
        body = spec.worldbody.add_body(name=obstacle_body(name), **_placed(T_root_shape))
        if primitive := _primitive(shape):
            body.add_geom(**primitive, **_OBSTACLE)
        else:  # as a mesh it would be convex, and a bin would be full
            vertices, faces = _surface(shape, description)
            spec.add_flex(
                name=body.name,
                dim=2,
                radius=_SKIN,
                vertbody=[body.name],
                vert=vertices.ravel(),
                elem=faces.ravel(),
                **_OBSTACLE,
            )


def _add_joint(spec: Any, body: Any, joint: Joint) -> None:
    slides = joint.kind == "prismatic"
    kind = mujoco.mjtJoint.mjJNT_SLIDE if slides else mujoco.mjtJoint.mjJNT_HINGE
    body.add_joint(name=joint.name, type=kind, axis=joint.axis)
    if joint.mimic:
        equality = spec.add_equality(
            type=mujoco.mjtEq.mjEQ_JOINT,
            objtype=mujoco.mjtObj.mjOBJ_JOINT,
            name1=joint.name,
            name2=joint.mimic.leader,
            **_HARD,
        )
        equality.data[:2] = joint.mimic.offset, joint.mimic.multiplier
    else:
        spec.add_actuator(
            name=joint.name,
            target=joint.name,
            trntype=mujoco.mjtTrn.mjTRN_JOINT,
            biastype=mujoco.mjtBias.mjBIAS_AFFINE,
        )


def _set_inertia(body: Any, inertia: Inertia) -> None:
    moments, axes = np.linalg.eigh(inertia.tensor)
    body.explicitinertial = True
    body.mass = inertia.mass
    body.inertia = np.abs(moments)
    body.ipos = inertia.center
    body.iquat = mat2quat(axes * np.linalg.det(axes))


def add_shape(
    spec: Any, body: Any, shape: Shape, description: Description, **attributes: Any
) -> None:
    """Add a geom to the body of the shape's link. For contacts, a mesh is its convex hull."""
    form = _primitive(shape)
    if form is None:
        vertices, faces = _surface(shape, description)
        mesh = spec.add_mesh(
            name=str(len(spec.meshes)), uservert=vertices.ravel(), userface=faces.ravel()
        )
        mesh.inertia = mujoco.mjtMeshInertia.mjMESH_INERTIA_CONVEX
        form = {"type": mujoco.mjtGeom.mjGEOM_MESH, "meshname": mesh.name}
    body.add_geom(**form, **_placed(shape.pose), **attributes)


def _primitive(shape: Shape) -> dict[str, Any] | None:
    drawing = shape.geometry.drawing()
    if drawing.figure not in _PRIMITIVES:
        return None
    x, y, z = np.divide(drawing.scale, 2)
    size = (x, z, 0.0) if drawing.figure is Figure.CYLINDER else (x, y, z)
    return {"type": _PRIMITIVES[drawing.figure], "size": size}


def _surface(shape: Shape, description: Description) -> Surface:
    drawing = shape.geometry.drawing()
    if drawing.figure is Figure.MESH_RESOURCE:
        return load_mesh(resolve(drawing.filename, description.path), np.array(drawing.scale))
    return Surface(drawing.vertices * drawing.scale, drawing.faces)


def _placed(T: Any) -> dict[str, Any]:
    return {"pos": T[:3, 3], "quat": mat2quat(T[:3, :3])}
