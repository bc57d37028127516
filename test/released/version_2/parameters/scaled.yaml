# The demo arm with a limits file whose scaling factors apply. Paths start at the project's root.
/**:
  ros__parameters:
    urdf_file: resource/demo_arm.urdf
    trajectory_topic: arm/joint_trajectory
    controller_state_topic: arm/state
    joint_limits_file: test/released/version_2/limits/degrees.yaml
    use_scaling_factors: true
