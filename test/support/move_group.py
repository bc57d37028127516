"""MoveIt's requests, as its clients fill them in. It needs moveit_msgs."""

import numpy as np
from moveit_msgs.action import MoveGroup
from moveit_msgs.msg import (
    CollisionObject,
    Constraints,
    JointConstraint,
    OrientationConstraint,
    PlanningScene,
    PositionConstraint,
)
from sensor_msgs.msg import JointState
from shape_msgs.msg import SolidPrimitive

from support.ros import stamped


def joint_goal(names, q):
    return Constraints(
        joint_constraints=[
            JointConstraint(
                joint_name=name, position=float(value), tolerance_above=1e-4, tolerance_below=1e-4
            )
            for name, value in zip(names, q, strict=True)
        ]
    )


def pose_goal(link, T, frame=""):
    target = stamped(T, frame)
    position = PositionConstraint(header=target.header, link_name=link)
    region = position.constraint_region
    region.primitives = [SolidPrimitive(type=SolidPrimitive.SPHERE, dimensions=[1e-4])]
    region.primitive_poses = [target.pose]
    orientation = OrientationConstraint(
        header=target.header,
        link_name=link,
        orientation=target.pose.orientation,
        parameterization=OrientationConstraint.ROTATION_VECTOR,
        **{f"absolute_{axis}_axis_tolerance": 1e-3 for axis in "xyz"},
    )
    return Constraints(position_constraints=[position], orientation_constraints=[orientation])


def move_goal(group, goal, start=None, plan_only=True, **fields):
    """`start` has joint positions by name. `fields` are those of the MotionPlanRequest."""
    message = MoveGroup.Goal()
    request = message.request
    request.group_name = group
    request.goal_constraints = [goal]
    request.allowed_planning_time = 5.0
    request.start_state.is_diff = True
    if start:
        positions = list(map(float, start.values()))
        request.start_state.joint_state = JointState(name=list(start), position=positions)
    for name, value in fields.items():
        setattr(request, name, value)
    message.planning_options.plan_only = plan_only
    message.planning_options.planning_scene_diff = scene_diff()
    return message


def collision_object(id, size, T, frame=""):
    """A box of three lengths, or a cylinder of a radius and a length."""
    is_box = len(size) == 3
    shape = SolidPrimitive(
        type=SolidPrimitive.BOX if is_box else SolidPrimitive.CYLINDER,
        dimensions=list(map(float, size if is_box else size[::-1])),
    )
    placed = stamped(T, frame)
    return CollisionObject(
        header=placed.header,
        id=id,
        pose=placed.pose,
        primitives=[shape],
        primitive_poses=[stamped(np.eye(4)).pose],
    )


def scene_diff(*objects, attached=()):
    scene = PlanningScene(is_diff=True)
    scene.robot_state.is_diff = True
    scene.robot_state.attached_collision_objects = list(attached)
    scene.world.collision_objects = list(objects)
    return scene
