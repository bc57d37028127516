# Franka FR3, beside franka_ros2. Its bring-up starts no trajectory controller:
# docs/known-arms.md has the lines that start this one.
/**:
  ros__parameters:
    base_link: fr3_link0
    tip_link: fr3_link8  # the flange; between the Franka Hand's fingertips is fr3_hand_tcp
    trajectory_topic: fr3_arm_controller/joint_trajectory
    max_acceleration: 1.875  # joint 2's, the lowest in franka_fr3_moveit_config's limits
    gripper_action: franka_gripper/gripper_action  # the Franka Hand; see docs/picking.md
    gripper_joint: fr3_finger_joint1
    gripper_open: 0.038  # the driver refuses more than half of the width that homing has found
    gripper_closed: 0.0
    gripper_max_effort: 20.0  # the driver takes this as the grasping force
