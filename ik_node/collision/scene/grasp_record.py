"""How a part is held, as plain data from which another scene can hold it in the same way.

A grasp depends on where the part rested when it was picked up. That cannot be found again from the
arm's present position, so it is recorded.
"""

import math
from typing import Any

import numpy as np

from ik_node.collision.scene import checks
from ik_node.collision.scene.draft import Draft, SupportEntry
from ik_node.collision.scene.support import Support
from ik_node.collision.scene.tilt import TiltLimit, checked_max_tilt
from ik_node.collision.scene.world import Grasp, World
from ik_node.errors import RequestError
from ik_node.model.causes import about_body
from ik_node.model.poses import Array, checked_array
from ik_node.model.tree import Tree

GraspRecord = dict[str, Any]  # only what JSON can hold

_SUPPORT_KEYS = {"name", "link", "shape", "part_pose", "up"}


def record_of(world: World, name: str) -> GraspRecord:
    """Describe the grasp of an attached obstacle."""
    grasp = world.grasps[name]
    record: GraspRecord = {
        "touch_links": sorted(grasp.touch_links),
        "supports": [_support_record(world, grasp, support) for support in grasp.supports],
    }
    if grasp.tilt:
        record["tilt"] = {"max_tilt": grasp.tilt.max_tilt, "up": grasp.tilt.up.tolist()}
    return record


def hold_as_recorded(draft: Draft, name: str, record: object) -> None:
    """Attach an obstacle to the link that it is posed in.

    Raises:
        RequestError: The record is malformed, or names a link that the robot lacks.
    """
    old = draft.original
    still_in_place = name in old.grasps and draft.obstacles[name] is old.obstacles[name]
    if still_in_place and record == record_of(old, name):
        draft.grasps[name] = old.grasps[name]
        return
    with about_body(name):
        if not isinstance(record, dict) or record.keys() - {"tilt"} != {"touch_links", "supports"}:
            raise RequestError(
                f"the grasp of {name!r} must have touch_links and supports, and may have tilt"
            )
        touch_links = checks.checked_links(old.tree, record["touch_links"], name)
        supports = checks.checked_list(record["supports"], "supports", name)
        entries = [_checked_support(old.tree, each, name) for each in supports]
        tilt = _checked_tilt(record["tilt"], name) if "tilt" in record else None
        draft.hold(name, touch_links, entries, tilt)


def _support_record(world: World, grasp: Grasp, support: Support) -> dict[str, Any]:
    body = support.body
    shapes_of_link = [part for part in world.parts if part.name == body.name]
    return {
        "name": body.name,
        "link": body.shape.link,
        "shape": shapes_of_link.index(body) if body in shapes_of_link else None,
        "part_pose": None if support.T_body_part is None else support.T_body_part.tolist(),
        "up": grasp.ups[body.shape.link].tolist() if support.named else None,
    }


def _checked_support(tree: Tree, record: object, part: str) -> SupportEntry:
    what = f"a support of {part!r}"
    if not isinstance(record, dict) or record.keys() != _SUPPORT_KEYS:
        raise RequestError(f"{what} must have the keys {', '.join(sorted(_SUPPORT_KEYS))}")
    checks.check_obstacle_name(record["name"])
    if not isinstance(record["shape"], int | None):
        raise RequestError(f"the shape of {what} must be a whole number")
    T_body_part = None
    if record["part_pose"] is not None:
        checks.checked_placement(record["part_pose"], part)
        T_body_part = checked_array(record["part_pose"], (4, 4), what)  # exactly as recorded
    return SupportEntry(
        name=record["name"],
        link=checks.checked_link(tree, record["link"], part),
        shape=record["shape"],
        T_body_part=T_body_part,
        up=None if record["up"] is None else _checked_up(record["up"], what),
    )


def _checked_tilt(record: object, part: str) -> TiltLimit:
    if not isinstance(record, dict) or record.keys() != {"max_tilt", "up"}:
        raise RequestError(f"the tilt of {part!r} must have the keys max_tilt and up")
    up = _checked_up(record["up"], repr(part))
    return TiltLimit(checked_max_tilt(record["max_tilt"], part), up)


def _checked_up(values: Any, owner: str) -> Array:
    up = checked_array(values, (3,), f"the up axis of {owner}")
    if not np.isclose(math.hypot(*up), 1.0):
        raise RequestError(f"the up axis of {owner} must have length 1")
    return up
