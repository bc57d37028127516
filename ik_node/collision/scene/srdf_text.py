"""Taking a scene's checked pairs from an SRDF that arrives as text, such as on a topic."""

from ik_node.collision.scene.scene import Scene, store_of
from ik_node.collision.scene.self_pairs import expected_to_touch, pair_mask
from ik_node.model.robot import Robot
from ik_node.model.srdf import disabled_pairs, parse_srdf


def scene_from_text(robot: Robot, srdf: str) -> Scene:
    """Make a scene with an SRDF from an unknown source. It is never taken for a path."""
    parse_srdf(srdf)  # refuses everything but XML, which Scene reads as text
    return Scene(robot, srdf)


def use_srdf(scene: Scene, srdf: str) -> None:
    """Replace the checked pairs of links by those of an SRDF's text.

    The user did not choose this SRDF for the scene, and it may cover only a part of the robot. So
    the pairs of a link that it does not name are chosen as without an SRDF.
    """
    store = store_of(scene)
    tree = store.state.world.tree
    parts = store.state.world.parts
    skipped = disabled_pairs(parse_srdf(srdf), tree)
    if unnamed := {part.name for part in parts}.difference(*skipped):
        skipped |= {pair for pair in expected_to_touch(tree, parts) if pair & unnamed}
    store.set_checked_pairs(pair_mask(parts, skipped))
