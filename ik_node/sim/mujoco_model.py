"""A robot and its obstacles as a MuJoCo model. Only the robot and the obstacles touch."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import mujoco
import numpy as np
from transforms3d.quaternions import mat2quat

from ik_node.collision.shapes.drawing import Figure
from ik_node.collision.shapes.geometry import Shape
from ik_node.collision.shapes.urdf_shapes import collision_shapes
from ik_node.collision.solids.solids import Surface, load_mesh
from ik_node.errors import DescriptionError
from ik_node.model.inertia import Inertia
from ik_node.model.joint import Joint
from ik_node.model.resources import resolve
from ik_node.model.robot import Description

_DENSITY = 500.0  # kg/m³, of a link that has no <inertial>
_SKIN = 0.001  # m, around the triangles of an obstacle
# With MuJoCo's default, an arm presses its tool a centimetre into a table.
_HARD = {"solref": (0.01, 1.0), "solimp": (0.99, 0.99, 0.001, 0.5, 2.0)}
_ROBOT = {"contype": 1, "conaffinity": 0, **_HARD}
_OBSTACLE = {"contype": 0, "conaffinity": 1, **_HARD}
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
    bodies = {tree.root: spec.worldbody.add_body()}
    for link in tree.links[1:]:
        joint = above[link]
        bodies[link] = bodies[joint.parent].add_body(**_placed(joint.origin))
        if joint.movable:
            _add_joint(spec, bodies[link], joint)
    for link, inertia in description.inertias.items():
        _set_inertia(bodies[link], inertia)
    for shape in collision_shapes(description):
        with suppress(DescriptionError):  # the node reports a missing mesh
            add_shape(spec, bodies[shape.link], shape, description, density=_DENSITY, **_ROBOT)
    return spec


def add_obstacles(spec: Any, shapes: Sequence[Shape], description: Description) -> None:
    """Add those shapes that no joint moves. A held part has no weight, and touches nothing."""
    tree = description.tree
    fixed = tree.rigid_with(tree.root)
    T_root_links = tree.link_poses({})
    for shape in shapes:
        if shape.link not in fixed:
            continue
        T_root_shape = T_root_links[shape.link] @ shape.pose
        body = spec.worldbody.add_body(name=str(len(spec.bodies)), **_placed(T_root_shape))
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
