# Kinova Gen3, with six or seven joints, beside ros2_kortex.
/**:
  ros__parameters:
    base_link: base_link
    tip_link: end_effector_link  # the flange; tool_offset reaches to a gripper's fingertips
    trajectory_topic: joint_trajectory_controller/joint_trajectory
    max_acceleration: 1.0  # the large actuators', the lowest in kortex_description's limits
    gripper_action: robotiq_gripper_controller/gripper_cmd  # with gripper:=robotiq_2f_85
    gripper_joint: robotiq_85_left_knuckle_joint
    gripper_open: 0.0
    gripper_closed: 0.8
