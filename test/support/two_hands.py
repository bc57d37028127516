"""Published robots with two hands, and Pinocchio's view of any tasks on a tree."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import fromstring, tostring

import numpy as np
import pinocchio as pin

from ik_node import LookAtTask, PoseTask, PostureTask, Robot, TaskSolver
from support.judge import Judge, skeleton
from support.robots import EXAMPLES, ROBOTS


@dataclass(frozen=True)
class TwoHands:
    name: str
    path: Path
    hands: tuple[str, str]

    def rig(self, *more_tasks, **settings):
        """With a pose for each hand."""
        return TaskRig(self.path.read_text(), [*map(PoseTask, self.hands), *more_tasks], **settings)

    def __str__(self):
        return self.name


# The hands of all but Baxter and YuMi share a torso.
PR2 = TwoHands(
    "pr2", EXAMPLES / "pr2_description/urdf/pr2.urdf", ("l_wrist_roll_link", "r_wrist_roll_link")
)
G1 = TwoHands(
    "g1",
    EXAMPLES / "g1_description/urdf/g1_29dof_rev_1_0.urdf",
    ("left_wrist_yaw_link", "right_wrist_yaw_link"),
)
BAXTER = TwoHands(
    "baxter", EXAMPLES / "baxter_description/urdf/baxter.urdf", ("left_wrist", "right_wrist")
)
TWO_HANDS = [BAXTER, PR2, G1]
if ROBOTS:
    TWO_HANDS += [
        TwoHands("yumi", ROBOTS / "wild/abb_yumi.urdf", ("yumi_link_7_l", "yumi_link_7_r")),
        TwoHands("romeo", ROBOTS / "wild/romeo.urdf", ("l_wrist", "r_wrist")),
    ]


class TaskRig:
    """A solver on a URDF text, with a judge that shares no code with it."""

    def __init__(self, urdf, tasks, **settings):
        self.urdf = urdf
        self.robot = Robot.from_urdf(urdf)
        self.tasks = tasks
        self.solver = TaskSolver(self.robot, tasks, **settings)
        self.names = self.solver.joint_names
        self._locked = settings.get("locked", {})
        self.lower = self.solver.lower
        self.upper = self.solver.upper
        self.element = skeleton(fromstring(urdf))
        joints = {joint.get("name"): joint for joint in self.element.findall("joint")}
        self._mimics = {name: joint.find("mimic") for name, joint in joints.items()}
        self._moving = [n for n, j in joints.items() if j.get("type") not in ("fixed", "floating")]
        self._base = settings.get("base", self.robot.link_names[0])
        text = tostring(self.element, encoding="unicode")
        self._judge = Judge(text, self._base, self._base, self._moving)
        model = self._judge.model
        places = [model.joints[model.getJointId(name)].idx_v for name in self.names]
        self.speeds = np.where(model.velocityLimit > 0, model.velocityLimit, np.inf)[places]
        self.slides = np.array([joints[name].get("type") == "prismatic" for name in self.names])
        self.unit = self.solver._kernels.problem.unit  # the metres that cost as much as a radian

    def targets(self, q):
        """Those that q meets. A gaze's point lies 0.7 m away."""
        targets = []
        for task, T in zip(self.tasks, self.poses(q), strict=True):
            if isinstance(task, LookAtTask):
                targets.append(T[:3, 3] + 0.7 * T[:3, :3] @ task.axis)
            else:
                targets.append(np.array(q) if isinstance(task, PostureTask) else T)
        return targets

    def poses(self, q):
        """For each task, the pose of its tool in its frame; None for a posture."""
        model = self._judge.model
        data = self._judge.data
        given = {**self._locked, **dict(zip(self.names, np.asarray(q).tolist(), strict=True))}
        values = [self._value(name, given) for name in self._moving]
        pin.forwardKinematics(model, data, self._judge.configuration(values))

        def placement(link):
            return pin.updateFramePlacement(model, data, model.getFrameId(link, pin.FrameType.BODY))

        def pose(task):
            T = placement(task.frame or self._base).actInv(placement(task.link)).homogeneous
            return T if getattr(task, "tool", None) is None else T @ task.tool

        return [None if isinstance(task, PostureTask) else pose(task) for task in self.tasks]

    def residuals(self, q, targets):
        """For each task: six along and about a pose's own axes, a gaze's angle, or the joints'."""
        residuals = []
        for task, T, target in zip(self.tasks, self.poses(q), targets, strict=True):
            if isinstance(task, PoseTask):
                X = np.linalg.solve(target, T)
                residuals.append(np.append(X[:3, 3], pin.log3(X[:3, :3])))
            elif isinstance(task, LookAtTask):
                axis = T[:3, :3] @ task.axis
                sight = target - T[:3, 3]
                angle = np.arctan2(np.linalg.norm(np.cross(axis, sight)), axis @ sight)
                residuals.append(np.array([0, 0, 0, 0, 0, angle]))
            else:
                residuals.append(np.nan_to_num(q - target))
        return residuals

    def errors(self, q, targets):
        """Metres and radians, a row for each task but the postures."""
        pairs = zip(self.tasks, self.residuals(q, targets), strict=True)
        rows = [r for task, r in pairs if not isinstance(task, PostureTask)]
        return np.linalg.norm(np.reshape(rows, (-1, 2, 3)), axis=2)

    @staticmethod
    def tolerance(task):
        """Six entries, of which 0 is the solver's own."""
        given = np.array(getattr(task, "tolerance", None) or np.zeros(6))
        return np.append(given[:3], [np.inf] * 3) if getattr(task, "position_only", 0) else given

    def excesses(self, q, targets):
        """The residuals' sizes, less what a task's own tolerance allows beyond 1e-5."""
        pairs = zip(self.tasks, map(np.abs, self.residuals(q, targets)), strict=True)
        return [
            r if isinstance(t, PostureTask) else r - np.clip(self.tolerance(t) - 1e-5, 0, r)
            for t, r in pairs
        ]

    def misses(self, q, targets):
        """For each task, the metres or radians that must be at most 1e-5."""
        return [
            e.max() if isinstance(task, PostureTask) else max(map(np.linalg.norm, (e[:3], e[3:])))
            for task, e in zip(self.tasks, self.excesses(q, targets), strict=True)
        ]

    def costs(self, q, targets):
        """For each task, the squared error that the solver makes least."""
        scale = np.repeat([1 / self.unit, 1], 3)
        pairs = zip(self.tasks, self.excesses(q, targets), strict=True)
        return [np.sum((e if isinstance(t, PostureTask) else scale * e) ** 2) for t, e in pairs]

    def inside(self, q):
        return bool(np.all((self.lower <= q) & (q <= self.upper)))

    def _value(self, name, given):
        if (mimic := self._mimics[name]) is None or name in given:
            return given.get(name, 0.0)
        leader = self._value(mimic.get("joint"), given)
        return float(mimic.get("multiplier", 1)) * leader + float(mimic.get("offset", 0))
