"""Which bodies around a simulated arm are fixed, and which are loose parts. It needs no MuJoCo."""

from collections.abc import Collection, Mapping

from ik_node.collision.shapes.geometry import Shape

Shapes = Mapping[str, Shape]


class Surroundings:
    """Joins the node's obstacles, which are what it believes, with *things*, which are true.

    A thing takes the place of an obstacle of its name. Any other obstacle is fixed until the node
    attaches it. From then on it is a loose part, which only the fingers can move.
    """

    def __init__(self, fixed_links: Collection[str]) -> None:
        self._fixed_links = fixed_links
        self._obstacles: Shapes = {}
        self._picked: Shapes = {}  # each as it was when it came loose
        self._fixed_things: Shapes = {}
        self._loose_things: Shapes = {}

    def set_obstacles(self, obstacles: Shapes, held: Collection[str]) -> None:
        """Take the node's scene, and the names of its attached obstacles."""
        picked = {name: shape for name, shape in self._picked.items() if name in obstacles}
        for name in held:
            picked.setdefault(name, self._obstacles.get(name, obstacles[name]))
        self._picked = picked
        self._obstacles = obstacles

    def set_things(self, fixed: Shapes, loose: Shapes) -> None:
        self._fixed_things = fixed
        self._loose_things = loose

    @property
    def fixed(self) -> dict[str, Shape]:
        loose = self.loose
        shapes = {**self._obstacles, **self._fixed_things}
        return {
            name: shape
            for name, shape in shapes.items()
            if name not in loose and shape.link in self._fixed_links
        }

    @property
    def loose(self) -> dict[str, Shape]:
        """The loose parts, each where it starts."""
        return {**self._picked, **self._loose_things}
