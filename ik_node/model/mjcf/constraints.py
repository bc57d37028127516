"""MuJoCo's equalities and tendon limits. Only a linear equality of joints fits a tree.

A joint that any other constraint binds gets a fault. No chain may then have it, and the rest of the
robot stays usable, such as an arm whose gripper is a closed linkage.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mujoco

_EQUALITY = mujoco.mjtEq
_WRAP = mujoco.mjtWrap


class Coupling(NamedTuple):
    leader: int
    multiplier: float
    offset: float


@dataclass
class Constraints:
    """What binds each joint, by its number."""

    couplings: dict[int, Coupling] = field(default_factory=dict)
    locked: dict[int, float] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)

    def refuse(self, joints: set[int], fault: str) -> None:
        for joint in joints:
            self.faults.setdefault(joint, fault)


def read_constraints(model: Any) -> Constraints:
    constraints = Constraints()
    for number in model.eq_active0.nonzero()[0]:
        _add_equality(model, model.equality(number), constraints)
    for tendon in model.tendon_limited.nonzero()[0]:
        name = _name(model.tendon(tendon))
        fault = f'is bound by the range of tendon {name}; to ignore that, set limited="false"'
        constraints.refuse(_tendon_joints(model, tendon), fault)
    for joint in map(model.joint, model.jnt_limited.nonzero()[0]):
        if joint.type[0] == int(mujoco.mjtJoint.mjJNT_BALL):
            fault = 'is a ball joint with a range; to ignore that, set limited="false"'
            constraints.refuse({joint.id}, fault)
    while followers := {
        joint: coupling.leader
        for joint, coupling in constraints.couplings.items()
        if coupling.leader in constraints.faults and joint not in constraints.faults
    }:
        for joint, leader in followers.items():
            fault = f"follows {_name(model.joint(leader))}, which {constraints.faults[leader]}"
            constraints.refuse({joint}, fault)
    return constraints


def _add_equality(model: Any, equality: Any, constraints: Constraints) -> None:
    kind = _EQUALITY(equality.type[0])
    one, other = int(equality.obj1id[0]), int(equality.obj2id[0])
    if kind == _EQUALITY.mjEQ_JOINT:
        is_first = one not in constraints.couplings and one not in constraints.locked
        constant, slope, *higher = equality.data[:5].tolist()
        offset = model.qpos0[model.jnt_qposadr[one]] + constant
        if is_first and other < 0:
            constraints.locked[one] = offset
            return
        if is_first and not any(higher):
            offset -= slope * model.qpos0[model.jnt_qposadr[other]]
            constraints.couplings[one] = Coupling(other, slope, offset)
            return
        what = "nonlinear equality" if is_first else "second equality"
        joints = {one}
    elif kind == _EQUALITY.mjEQ_TENDON:
        what = "tendon equality"
        joints = _tendon_joints(model, one) | (
            _tendon_joints(model, other) if other >= 0 else set()
        )
    else:
        if model.eq_objtype[equality.id] == int(mujoco.mjtObj.mjOBJ_SITE):
            one, other = model.site_bodyid[[one, other]]
        if (model.body_mocapid[model.body_rootid[[one, other]]] >= 0).any():
            return  # a mocap body is a target that a program moves, and no part of the robot
        what = f"{kind.name.removeprefix('mjEQ_').lower()} equality"
        joints = _joints_between(model, [one, other])
    fault = f"is bound by the {what} {_name(equality)}, which a tree of joints cannot represent"
    constraints.refuse(joints, f'{fault}; to ignore it, set active="false"')


def _tendon_joints(model: Any, tendon: int) -> set[int]:
    """The joints that change a tendon's length."""
    first = model.tendon_adr[tendon]
    path = slice(first, first + model.tendon_num[tendon])
    kinds = model.wrap_type[path]
    objects = model.wrap_objid[path]
    geoms = objects[(kinds == int(_WRAP.mjWRAP_SPHERE)) | (kinds == int(_WRAP.mjWRAP_CYLINDER))]
    bodies = [
        *model.site_bodyid[objects[kinds == int(_WRAP.mjWRAP_SITE)]],
        *model.geom_bodyid[geoms],
    ]
    return set(objects[kinds == int(_WRAP.mjWRAP_JOINT)].tolist()) | _joints_between(model, bodies)


def _joints_between(model: Any, bodies: list[int]) -> set[int]:
    """The joints that move some of these bodies, but not all."""
    above = []
    for body in bodies:
        ancestors = {int(body)}
        while min(ancestors):  # a parent has a lower number
            ancestors.add(int(model.body_parentid[min(ancestors)]))
        above.append(ancestors)
    between = set.union(*above) - set.intersection(*above) if above else set()
    return {joint for joint, body in enumerate(model.jnt_bodyid.tolist()) if body in between}


def _name(element: Any) -> str:
    return repr(element.name) if element.name else f"number {element.id}"
