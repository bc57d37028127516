# Höchstens 1,5 rad/s² für den Arm
/**:
  ros__parameters:
    max_acceleration: 1.5
