"""Models of MuJoCo Menagerie, under IK_NODE_MAKERS, and MuJoCo as the judge of any model."""

from typing import NamedTuple

import mujoco
import numpy as np

from ik_node import Robot
from ik_node.model.robot import description_of
from support.makers import MAKERS


class Model(NamedTuple):
    file: str
    tip: str
    base: str = "world"

    @property
    def path(self):
        return MAKERS / "mujoco_menagerie" / self.file

    def __str__(self):
        return self.file.partition("/")[0]


ALL_MODELS = [
    Model("aloha/aloha.xml", "left/gripper"),
    Model("arx_l5/arx_l5.xml", "link6"),
    Model("booster_t1/t1.xml", "left_foot_link", "Trunk"),
    Model("flexiv_rizon4/flexiv_rizon4.xml", "link7"),
    Model("franka_emika_panda/panda.xml", "hand"),
    Model("google_robot/robot.xml", "link_gripper"),
    Model("i2rt_yam/yam.xml", "grasp_site"),
    Model("kinova_gen3/gen3.xml", "pinch_site"),
    Model("kuka_iiwa_14/iiwa14.xml", "attachment_site"),
    Model("low_cost_robot_arm/low_cost_robot_arm.xml", "gripper_static_finger"),
    Model("pal_talos/talos.xml", "arm_left_7_link", "base_link"),
    Model("pal_tiago/tiago.xml", "arm_7_link", "base_link"),
    Model("robotstudio_so101/so101.xml", "gripperframe"),
    Model("stanford_tidybot/tidybot.xml", "pinch_site", "base_link"),
    Model("trossen_vx300s/vx300s.xml", "pinch"),
    Model("trossen_wx250s/wx250s.xml", "wx250s/gripper_link"),
    Model("trs_so_arm100/so_arm100.xml", "Fixed_Jaw"),
    Model("ufactory_lite6/lite6.xml", "attachment_site"),
    Model("ufactory_xarm7/xarm7.xml", "link_tcp"),
    Model("unitree_g1/g1.xml", "left_wrist_yaw_link", "pelvis"),
    Model("unitree_h1/h1.xml", "left_ankle_link", "pelvis"),
    Model("unitree_z1/z1.xml", "link06"),
]
MODELS = [model for model in ALL_MODELS if model.path.exists()]


class MujocoJudge:
    """One model in MuJoCo and in ik_node."""

    def __init__(self, source):
        load = mujoco.MjModel.from_xml_path
        if isinstance(source, str):
            load = mujoco.MjModel.from_xml_string
        self.model = load(str(source))
        self.data = mujoco.MjData(self.model)
        self.robot = Robot.from_mjcf(source)
        self.tree = description_of(self.robot).tree

    def set(self, positions):
        """Put MuJoCo's joints at these values of ours, by name. The others are at qpos0."""
        model = self.model
        qpos = self.data.qpos
        qpos[:] = model.qpos0
        for number in range(model.njnt):
            name = model.joint(number).name or model.body(model.jnt_bodyid[number]).name
            at = model.jnt_qposadr[number]
            if name in self.tree.compounds and self.tree.variables_of(name)[0] in positions:
                self._set_compound(name, at, positions)
            elif name in positions:
                qpos[at] = positions[name]
        for number in 3 * model.eq_active0.nonzero()[0].tolist():  # a follower may have followers
            if model.eq_type[number] == int(mujoco.mjtEq.mjEQ_JOINT):
                self._follow(model.equality(number))
        mujoco.mj_kinematics(model, self.data)

    def _set_compound(self, name, at, positions):
        joint = self.tree.compounds[name]
        T = self.robot.base_pose(positions, name)
        if joint.kind == "floating":
            self.data.qpos[at : at + 3] = T[:3, 3]
            at += 3
        else:
            T = np.linalg.inv(joint.origin) @ T
        mujoco.mju_mat2Quat(self.data.qpos[at : at + 4], T[:3, :3].ravel())

    def _follow(self, equality):
        one, other = self.model.jnt_qposadr[[equality.obj1id[0], equality.obj2id[0]]]
        moved = (self.data.qpos - self.model.qpos0)[other] if equality.obj2id[0] >= 0 else 0
        self.data.qpos[one] = self.model.qpos0[one] + np.polyval(equality.data[4::-1], moved)

    def pose(self, link):
        """T_world_link of a body, or else of a site."""
        is_body = mujoco.mj_name2id(self.model, mujoco.mjtObj.mjOBJ_BODY, link) >= 0
        element = self.data.body(link) if is_body else self.data.site(link)
        T = np.eye(4)
        T[:3, :3] = element.xmat.reshape(3, 3)
        T[:3, 3] = element.xpos
        return T

    def random_positions(self, rng):
        joints = self.tree.variables
        limits = np.clip([(joint.lower, joint.upper) for joint in joints], -4, 4)
        return dict(zip((joint.name for joint in joints), rng.uniform(*limits.T), strict=True))

    def worst_error(self, rng, count):
        """The largest difference in a body's or a site's pose, or in the centre of mass."""
        model = self.model
        names = [model.body(i).name for i in range(model.nbody)]
        names += [model.site(i).name for i in range(model.nsite)]
        inertias = description_of(self.robot).inertias
        worst = 0.0
        for _ in range(count):
            positions = self.random_positions(rng)
            self.set(positions)
            poses = self.tree.link_poses(positions)
            for name in filter(None, names):
                worst = max(worst, np.abs(poses[name] - self.pose(name)).max())
            mujoco.mj_comPos(model, self.data)
            centers = [(poses[link] @ [*each.center, 1])[:3] for link, each in inertias.items()]
            center = np.average(centers, 0, [each.mass for each in inertias.values()])
            worst = max(worst, np.abs(center - self.data.subtree_com[0]).max())
        return worst

    def solve_rate(self, solver, chain, rng, count):
        """The share of MuJoCo's random poses that are solved, by MuJoCo's verdict."""

        def tool_pose(q):
            self.set(dict(zip(chain.joint_names, q, strict=True)))
            return np.linalg.inv(self.pose(chain.base)) @ self.pose(chain.tip)

        limits = np.clip([chain.lower, chain.upper], -4, 4)
        solved = 0
        for q in rng.uniform(*limits, (count, len(chain.lower))):
            target = tool_pose(q)
            found = solver.solve(target).q
            error = np.linalg.inv(target) @ tool_pose(found)
            angle = np.linalg.norm(error[:3, :3] - np.eye(3)) / np.sqrt(2)
            inside = (chain.lower <= found).all() and (found <= chain.upper).all()
            solved += inside and max(np.linalg.norm(error[:3, 3]), angle) <= 1e-5
        return solved / count
