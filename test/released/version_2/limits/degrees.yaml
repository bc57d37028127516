# Units, a deceleration, scaling factors, and a finger that the arm lacks.
default_velocity_scaling_factor: 0.2
default_acceleration_scaling_factor: 0.5
joint_limits:
  base_yaw:
    has_velocity_limits: true
    max_velocity: !degrees 90
    has_acceleration_limits: true
    max_acceleration: 4.0
    has_deceleration_limits: true
    max_deceleration: -2.0
  shoulder:
    min_position: !degrees -45
    max_position: !radians 1.0
    max_jerk: 100
  Elbow:
    MAX_VELOCITY: 0.7
  forearm_roll: {max_acceleration: 5}
  wrist_pitch: {max_acceleration: 5}
  tool_roll: {max_acceleration: 5}
  finger: {max_velocity: !millimeters 50}
