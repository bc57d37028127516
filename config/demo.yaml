# The demo arm of resource/demo_arm.urdf, standing on a table.
/**:
  ros__parameters:
    base_link: base_link
    tip_link: tool0
    obstacles:
      table:
        shape: box
        size: [1.1, 1.0, 0.04]
        position: [0.3, 0.0, -0.02]
