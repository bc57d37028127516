# Every parameter of both nodes, away from its default. Paths start at the project's root.
/**/ik_node:
  ros__parameters:
    robot_description: ""
    urdf_file: resource/demo_arm.urdf
    base_link: base_link
    tip_link: tool0
    trajectory_topic: arm/commands
    controller_joints: [tool_roll, wrist_pitch, forearm_roll, elbow, shoulder, base_yaw]
    tool_offset: [0.0, 0.0, 0.1, 0.0, 0.0, 1.5]
    method: lm
    mode: centered
    position_tolerance: 1e-4
    orientation_tolerance: 0.001
    timeout: 1
    target_mode: goal
    position_only: true
    position_priority: false
    tolerance: [0.01, 0.01, 0.0, 0.0, 0.0, .inf]
    max_target_age: 0.5
    velocity_scale: 1
    max_acceleration: 2
    max_jerk: 20.0
    joint_limits_file: test/released/version_1/limits/moveit.yaml
    max_tool_speed: 0.25
    max_joint_travel: 2.0
    goal_tolerance: 0.002
    goal_orientation_tolerance: 0.01
    max_tracking_error: 0.1
    target_timeout: 0.2
    max_target_jump: 0.05
    max_target_turn: 0.3
    controller_type: position
    avoid_collisions: true
    robot_description_semantic: ""
    srdf_file: ""
    clearance: 0.005
    update_rate: 50.0
    obstacles:
      table: {shape: box, size: [1.1, 1.0, 0.04], position: [0.3, 0.0, -0.02], clearance: 0.0}
      lamp: {shape: sphere, radius: 0.05, position: [-0.5, 0.0, 0.9], frame: base_link}
      post: {shape: cylinder, radius: 0.02, length: 0.5, position: [0.0, -0.6, 0.3], rpy: [0.1, 0.0, 0.0]}
/**/sim_arm:
  ros__parameters:
    urdf_file: resource/demo_arm.urdf
    base_link: base_link
    tip_link: tool0
    trajectory_topic: arm/commands
    controller_joints: [tool_roll, wrist_pitch, forearm_roll, elbow, shoulder, base_yaw]
    lag: 0.02
    sag: 0.001
    noise: 0.00001
    resolution: 0.0001
    report_velocities: false
    speed: 0.5
    active: false
    restart: desired
    controller_type: position
    initial_positions: [0.1, 0.2, 0.3, -0.1, 0.1, 0.0]
    state_rate: 50.0
    publish_states: false
