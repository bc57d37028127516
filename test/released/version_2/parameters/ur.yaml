# Universal Robots, any model, beside ur_robot_driver.
/**:
  ros__parameters:
    base_link: base_link  # the pendant's frame is `base`, half a turn from this one
    tip_link: tool0
    trajectory_topic: scaled_joint_trajectory_controller/joint_trajectory
