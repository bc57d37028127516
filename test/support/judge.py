"""Independent forward kinematics, by Pinocchio."""

from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pinocchio as pin


class Judge:
    """Forward kinematics for the named joints of a URDF (a path or text) without mimic joints
    on the chain."""

    def __init__(self, urdf, base, tip, joint_names):
        text = urdf if isinstance(urdf, str) else urdf.read_text()
        self.model = pin.buildModelFromXML(text)
        self.data = self.model.createData()
        self._frames = [self.model.getFrameId(link, pin.FrameType.BODY) for link in (base, tip)]
        self._joints = [self.model.joints[self.model.getJointId(name)] for name in joint_names]

    @classmethod
    def of(cls, arm):
        return cls(arm.path, arm.base, arm.tip, arm.chain().joint_names)

    def configuration(self, q):
        full = pin.neutral(self.model)
        for joint, value in zip(self._joints, q, strict=True):
            stored = value if joint.nq == 1 else (np.cos(value), np.sin(value))
            full[joint.idx_q : joint.idx_q + joint.nq] = stored
        return full

    def fk(self, q):
        pin.forwardKinematics(self.model, self.data, self.configuration(q))
        base, tip = (pin.updateFramePlacement(self.model, self.data, f) for f in self._frames)
        return base.actInv(tip).homogeneous

    def errors(self, q, target):
        """Metres and radians from the tool at q to the 4×4 target."""
        T = self.fk(q)
        angle = np.linalg.norm(pin.log3(target[:3, :3] @ T[:3, :3].T))
        return np.linalg.norm(target[:3, 3] - T[:3, 3]), angle


def skeleton(robot):
    """The links and joints alone, since Pinocchio grumbles at odd shapes and efforts."""
    bare = Element("robot", name="bare")
    for link in robot.findall("link"):
        SubElement(bare, "link", name=link.get("name"))
    bare.extend(robot.findall("joint"))
    for limit in bare.iter("limit"):
        limit.attrib.update(effort="1", velocity=limit.get("velocity", "0").lstrip("-"))
    return bare
