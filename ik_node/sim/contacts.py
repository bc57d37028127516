"""Which named bodies of a MuJoCo model touch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Pair = tuple[str, str]  # in alphabetical order


def touching(model: Any, data: Any, names: Mapping[int, str]) -> set[Pair]:
    """Return the pairs that are in contact now. `names` are by the number of the body."""
    contact = data.contact
    bodies = model.geom_bodyid[contact.geom]
    if model.nflex:  # an obstacle's triangles are a flex, and no geom
        flex_bodies = model.flex_vertbodyid[model.flex_vertadr[contact.flex]]
        bodies = np.where(contact.geom < 0, flex_bodies, bodies)
    pairs = ((names[a], names[b]) for a, b in set(map(tuple, bodies.tolist())))
    return {(min(pair), max(pair)) for pair in pairs}
