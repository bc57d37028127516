# Universal Robots, any model, beside ur_robot_driver.
/**:
  ros__parameters:
    base_link: base_link  # the pendant's frame is `base`, half a turn from this one
    tip_link: tool0
    trajectory_topic: scaled_joint_trajectory_controller/joint_trajectory
    # A UR comes without a gripper. For a Robotiq 2F-85 beside ros2_robotiq_gripper:
    # gripper_action: robotiq_gripper_controller/gripper_cmd
    # gripper_joint: robotiq_85_left_knuckle_joint
    # gripper_open: 0.0
    # gripper_closed: 0.79
