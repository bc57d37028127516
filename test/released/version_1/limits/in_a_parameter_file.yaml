/**:
  ros__parameters:
    # As MoveIt's setup assistant writes it.
    default_velocity_scaling_factor: 0.1
    default_acceleration_scaling_factor: 0.1
    joint_limits:
      base_yaw:
        has_velocity_limits: true
        max_velocity: 1.5
        has_acceleration_limits: true
        max_acceleration: 4
      shoulder:
        has_velocity_limits: false
        max_velocity: 0
        has_acceleration_limits: false
        max_acceleration: 0
        has_jerk_limits: true
        max_jerk: 1e2
        min_position: -0.5
        max_position: 9.0
      elbow:
        max_velocity: 0.7
        has_position_limits: false
        min_position: -0.1
        has_effort_limits: true
        max_effort: 30.0
