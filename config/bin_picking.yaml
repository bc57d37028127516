# The cell of `ik demo --bin-picking`: resource/demo_gripper_arm.urdf.xacro on a table, with a
# gripper action. Only the camera tells the node of the bin.
/**:
  ros__parameters:
    base_link: base_link
    tip_link: grasp
    gripper_action: sim_gripper/gripper_cmd
    gripper_joint: finger
    gripper_open: 0.04
    gripper_closed: 0.005
    velocity_scale: 0.5
    plan_around_obstacles: true
    max_replans: 3
    obstacles:
      table:
        shape: box
        size: [1.1, 1.0, 0.04]
        position: [0.3, 0.0, -0.02]
