# The cell of `ik demo --pick-and-place`: resource/demo_gripper_arm.urdf.xacro on a table, with a part
# on its right and a divider ahead. The gripper is one of the controller's joints.
/**:
  ros__parameters:
    base_link: base_link
    tip_link: grasp
    controller_joints: [base_yaw, shoulder, elbow, forearm_roll, wrist_pitch, tool_roll, finger]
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
      divider:
        shape: box
        size: [0.4, 0.02, 0.25]
        position: [0.55, 0.0, 0.125]
        clearance: 0.01
      part:
        shape: box
        size: [0.04, 0.04, 0.06]
        position: [0.45, -0.25, 0.03]
