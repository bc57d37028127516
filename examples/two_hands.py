"""Move two hands up and apart in one goal, and back. carry_a_box.py keeps them in step instead.

Start `ik view --params-file two_arms.yaml`. In a second terminal, type the `export` lines that it
prints, and then `python examples/two_hands.py`.
"""

from ik_node.client import Arm, make_pose

with Arm() as arm:
    start = arm.tool_poses
    left = make_pose(y=0.05, z=0.1) @ start["left_tool"]
    right = make_pose(y=-0.05, z=0.1) @ start["right_tool"]
    print(arm.move_to({"left_tool": left, "right_tool": right}).message)
    print(arm.move_to(start).message)
