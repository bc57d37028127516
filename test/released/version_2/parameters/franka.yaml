# Franka FR3, beside franka_ros2. Its bring-up starts no trajectory controller:
# docs/your-arm.md has the lines that start this one.
/**:
  ros__parameters:
    base_link: fr3_link0
    tip_link: fr3_link8  # the flange; between the Franka Hand's fingertips is fr3_hand_tcp
    trajectory_topic: fr3_arm_controller/joint_trajectory
    max_acceleration: 1.875  # joint 2's, the lowest in franka_fr3_moveit_config's limits
