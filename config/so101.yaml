# SO-101, beside so_arm101_description's controllers.
/**:
  ros__parameters:
    base_link: base_link
    tip_link: gripper_frame_link
    trajectory_topic: joint_trajectory_controller/joint_trajectory
    position_priority: true  # five joints cannot meet every orientation
    velocity_scale: 0.15  # of a description that allows every servo 10 rad/s
    gripper_action: gripper_controller/gripper_cmd
    gripper_joint: gripper_joint
    gripper_open: 1.0
    gripper_closed: 0.0
