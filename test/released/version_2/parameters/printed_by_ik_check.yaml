# A parameter file to start from. Put in your controller's name.
/**:
  ros__parameters:
    base_link: "base_link"
    tip_link: "tool0"
    trajectory_topic: "joint_trajectory_controller/joint_trajectory"
    velocity_scale: 0.3
    avoid_collisions: true
