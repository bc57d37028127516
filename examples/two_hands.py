"""Move two hands up and apart with one goal, and then back.

The hands do not keep their relative pose on the way. For that, see carry_a_box.py.

To run it:
1. Start `ik view --params-file two_arms.yaml`.
2. Paste the `unset` and `export` lines that it prints into a second terminal.
3. There, run `python examples/two_hands.py`.
"""

from ik_node.client import Arm, make_pose

with Arm() as arm:
    start = arm.tool_poses
    left = make_pose(y=0.05, z=0.1) @ start["left_tool"]
    right = make_pose(y=-0.05, z=0.1) @ start["right_tool"]
    print(arm.move_to({"left_tool": left, "right_tool": right}).message)
    print(arm.move_to(start).message)
