"""All the endpoints of the node. MoveIt's are in `ros/moveit`."""

from ik_node.ros.endpoints.allow_contact import AllowContactService
from ik_node.ros.endpoints.attach import AttachService
from ik_node.ros.endpoints.base.endpoint import Endpoint
from ik_node.ros.endpoints.clear_point_clouds import ClearPointCloudsService
from ik_node.ros.endpoints.deadman import DeadmanTopic
from ik_node.ros.endpoints.edit_scene import EditSceneService
from ik_node.ros.endpoints.follow_path import FollowPathAction
from ik_node.ros.endpoints.get_scene import GetSceneService
from ik_node.ros.endpoints.joint_targets import JointTargetsTopic
from ik_node.ros.endpoints.move_to import MoveToAction
from ik_node.ros.endpoints.pause import PauseService
from ik_node.ros.endpoints.plan_pick_place import PlanPickPlaceService
from ik_node.ros.endpoints.resume import ResumeService
from ik_node.ros.endpoints.robot_description_semantic import SrdfTopic
from ik_node.ros.endpoints.save_scene import SaveSceneService
from ik_node.ros.endpoints.solve_ik import SolveIKService
from ik_node.ros.endpoints.solve_ik_batch import SolveIKBatchService
from ik_node.ros.endpoints.solve_tasks import SolveTasksService
from ik_node.ros.endpoints.stop import StopService
from ik_node.ros.endpoints.target_joint_positions import TargetJointPositionsTopic
from ik_node.ros.endpoints.target_joint_velocities import TargetJointVelocitiesTopic
from ik_node.ros.endpoints.target_path import TargetPathTopic
from ik_node.ros.endpoints.target_pose import TargetPoseTopic
from ik_node.ros.endpoints.target_poses import TargetPosesTopic
from ik_node.ros.endpoints.target_trajectory import TargetTrajectoryTopic
from ik_node.ros.endpoints.target_twist import TargetTwistTopic

# These appear even without a description, to say that it is missing.
SOLVING_SERVICES = (SolveIKService, SolveIKBatchService, SolveTasksService)

# In the order in which they appear. A client that finds a solving service can use all the others.
ENDPOINTS: tuple[type[Endpoint], ...] = (
    StopService,
    PauseService,
    ResumeService,
    DeadmanTopic,
    SrdfTopic,
    MoveToAction,
    FollowPathAction,
    TargetPoseTopic,
    TargetPosesTopic,
    TargetTwistTopic,
    TargetJointVelocitiesTopic,
    TargetJointPositionsTopic,
    TargetPathTopic,
    TargetTrajectoryTopic,
    JointTargetsTopic,
    EditSceneService,
    AttachService,
    AllowContactService,
    SaveSceneService,
    GetSceneService,
    ClearPointCloudsService,
    PlanPickPlaceService,
    *SOLVING_SERVICES,
)
