"""The user's names for obstacles, and the node's.

The node names a marker's obstacle `<ns>/<id>`. The client sends the user's name as `ns`, and the
id 0.
"""

_SUFFIX = "/0"


def node_name(name: str) -> str:
    """The node's name for an obstacle that the user added under this name."""
    return name + _SUFFIX


def user_name(name: str) -> str:
    """The user's name for one of the node's obstacles or links."""
    return name.removesuffix(_SUFFIX)
