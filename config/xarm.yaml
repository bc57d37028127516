# UFACTORY xArm 6, beside xarm_ros2. For an xArm 5 or 7, change the digit in the controller's name.
/**:
  ros__parameters:
    base_link: link_base
    tip_link: link_eef  # the flange; between the gripper's fingertips is link_tcp
    trajectory_topic: xarm6_traj_controller/joint_trajectory
    gripper_action: xarm_gripper/gripper_action  # the xArm Gripper, with add_gripper:=true
    gripper_joint: drive_joint
    gripper_open: 0.0
    gripper_closed: 0.85
