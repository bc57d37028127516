# The robot of resource/demo_two_arms.urdf, standing on a table.
/**:
  ros__parameters:
    base_link: base_link
    tip_links: [left_tool, right_tool]
    obstacles:
      table:
        shape: box
        size: [1.1, 1.2, 0.04]
        position: [0.3, 0.0, -0.02]
