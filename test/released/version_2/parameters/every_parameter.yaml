# Every parameter that version 2 added to both nodes, away from its default. Paths start at the project's root.
/**/ik_node:
  ros__parameters:
    urdf_file: resource/demo_two_arms.urdf
    xacro_arguments: ["unused:=1"]
    base_link: base_link
    tip_links: [left_tool, right_tool]
    controller_names: [left_controller, right_controller]
    soft_limits: true
    plan_around_obstacles: true
    max_replans: 2
    planning_timeout: 0.5
    max_leader_offset: 0.3
    velocity_timeout: 0.2
    target_filter_cutoff: 8.0
    on_contact: slide
    deadman_topic: deadman
    deadman_timeout: 0.2
    avoid_collisions: true
    moveit_interfaces: false
    servo_command_in_type: speed_units
    servo_linear_scale: 0.2
    servo_rotational_scale: 0.4
    servo_joint_scale: 0.25
    obstacles:
      table: {shape: box, size: [1.1, 1.2, 0.04], position: [0.3, 0.0, -0.02]}
      wedge: {shape: mesh, file: test/released/version_2/wedge.stl, scale: 0.1, position: [-0.8, 0.0, 0.0]}
/**/sim_arm:
  ros__parameters:
    urdf_file: resource/demo_two_arms.urdf
    base_link: base_link
    tip_links: [left_tool, right_tool]
    controller_names: [left_controller, right_controller]
    path_tolerance: 0.2
    publish_controller_state: true
