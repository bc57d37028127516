"""Every solution of a 6-joint arm, in closed form, from EAIK."""

import math

import numpy as np
import pinocchio as pin
from eaik.IK_HP import HPRobot

from support.judge import Judge


class Analytic:
    def __init__(self, arm):
        self._chain = arm.chain()
        self._judge = Judge.of(arm)
        model = self._judge.model
        data = self._judge.data
        self._home = self._judge.fk(np.zeros(6))
        T_base_root = data.oMf[model.getFrameId(arm.base, pin.FrameType.BODY)].inverse()
        pin.computeJointJacobians(model, data)
        joints = [model.joints[model.getJointId(name)] for name in self._chain.joint_names]
        axes = [T_base_root.rotation @ data.J[3:, joint.idx_v] for joint in joints]
        points = [(T_base_root * data.oMi[joint.id]).translation for joint in joints]
        offsets = np.diff([np.zeros(3), *points, self._home[:3, 3]], axis=0)
        self.robot = HPRobot(np.array(axes), offsets)

    @classmethod
    def of(cls, arm):
        """None unless the arm has six revolute joints and a closed form."""
        chain = arm.chain()
        turning = np.linalg.norm(chain.jacobian(np.zeros(len(chain.lower)))[3:], axis=0)
        if len(turning) != 6 or not np.allclose(turning, 1):
            return None
        analytic = cls(arm)
        return analytic if analytic.robot.hasKnownDecomposition() else None

    def pose(self, target):
        """The target as EAIK takes it, whose tool is not rotated at q = 0."""
        pose = target.copy()
        pose[:3, :3] = target[:3, :3] @ self._home[:3, :3].T
        return pose

    def solutions(self, target, seed):
        """The solutions inside the limits, each on the turn nearest the seed, nearest first."""
        found = []
        for q in self.robot.IK(self.pose(target)).Q:
            turns = q + math.tau * np.arange(-3, 4)[:, None]
            inside = (self._chain.lower <= turns) & (turns <= self._chain.upper)
            if inside.any(axis=0).all() and max(self._judge.errors(q, target)) < 1e-6:
                nearest = np.where(inside, np.abs(turns - seed), math.inf).argmin(axis=0)
                found.append(turns[nearest, range(6)])
        return sorted(found, key=lambda q: math.dist(q, seed))
