"""Reading and checking the dimensions of a shape."""

from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from ik_node.collision.solids.solids import MAX_LENGTH
from ik_node.errors import DescriptionError, RequestError
from ik_node.model.poses import checked_array
from ik_node.model.urdf import numbers


def urdf_attribute(element: Element, attribute: str, owner: str) -> str:
    """The text of an attribute that a URDF shape must have. `owner` begins an error's message."""
    text = element.get(attribute, "").strip()
    if not text:
        raise DescriptionError(f"{owner}: <{element.tag}> has no {attribute}")
    return text


def urdf_lengths(element: Element, attribute: str, count: int, owner: str) -> tuple[float, ...]:
    """The lengths in an attribute of a URDF shape. They may be zero."""
    text = urdf_attribute(element, attribute, owner)
    lengths = numbers(element, attribute, "0 " * count, owner)
    if min(lengths) < 0:
        raise DescriptionError(f'{owner}: <{element.tag} {attribute}="{text:.80}"> is negative')
    return tuple(lengths)


def checked_length(value: float, what: str, name: str, may_be_zero: bool = False) -> float:
    """Check a length in metres. `what` and the obstacle's `name` are for the error's message."""
    length = float(checked_array(value, (), f"the {what} of {name!r}"))
    if not (0 < length <= MAX_LENGTH or (may_be_zero and length == 0)):
        least = "at least" if may_be_zero else "above"
        raise RequestError(
            f"the {what} of {name!r} must be {least} 0 and at most {MAX_LENGTH:g} m, not {length:g}"
        )
    return length


def checked_lengths(values: ArrayLike, what: str, name: str) -> tuple[float, ...]:
    """Check three lengths, along x, y and z."""
    lengths = checked_array(values, (3,), f"the {what} of {name!r}").tolist()
    return tuple(checked_length(length, what, name) for length in lengths)


def checked_scale(scale: ArrayLike, name: str) -> tuple[float, ...]:
    """Check a mesh's scale, which is one factor or three, and return three."""
    factors = checked_array(scale, (), f"the scale of {name!r}", or_rows=True)
    if factors.shape not in ((), (3,)) or not (factors > 0).all():
        raise RequestError(
            f"the scale of {name!r} must be one number or three, above 0, not {scale!r:.80}"
        )
    return tuple(np.broadcast_to(factors, 3).tolist())
