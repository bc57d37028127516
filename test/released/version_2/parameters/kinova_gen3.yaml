# Kinova Gen3, with six or seven joints, beside ros2_kortex.
/**:
  ros__parameters:
    base_link: base_link
    tip_link: end_effector_link  # the flange; tool_offset reaches to a gripper's fingertips
    trajectory_topic: joint_trajectory_controller/joint_trajectory
    max_acceleration: 1.0  # the large actuators', the lowest in kortex_description's limits
