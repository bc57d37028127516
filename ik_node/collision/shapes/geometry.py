"""What every kind of shape supplies, and a shape's pose on a link."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple
from xml.etree.ElementTree import Element

from ik_node.collision.shapes.dimensions import checked_length, checked_lengths, urdf_lengths
from ik_node.collision.shapes.drawing import Drawing, Figure
from ik_node.collision.solids.solids import Solid
from ik_node.model.poses import Array

if TYPE_CHECKING:
    from ik_node.collision.scene.body import Body


class ParameterKeys(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Geometry(ABC):
    """The form and the size of a shape, without its pose.

    A new kind is a frozen dataclass with a `kind`, `solid` and `drawing`, listed in `kinds.KINDS`.
    The other methods take each field for a length in metres: a float, or else a tuple of three.
    The field's name is then its attribute in a URDF, and its key in an obstacle's parameters.
    """

    kind: ClassVar[str]  # its tag in a URDF, and its `shape` in the parameters
    figure: ClassVar[Figure | None] = None  # a marker of this type gives it, by `from_drawing`
    can_be_obstacle: ClassVar[bool] = True
    is_file: ClassVar[bool] = False  # whether its size comes from a file, whose unit may be wrong
    is_widespread: ClassVar[bool] = False  # whether its name does not say where a contact is

    @abstractmethod
    def solid(self, urdf: Path | None) -> Solid:
        """Build the form that collision checks use. Files are looked up around `urdf`."""

    @abstractmethod
    def drawing(self) -> Drawing:
        """Say how to draw it. The drawing should enclose it, since a marker can bring it back."""

    @classmethod
    def from_drawing(cls, drawing: Drawing) -> "Geometry":
        """Make the geometry that encloses a drawing. A kind that has a `figure` defines this."""
        raise NotImplementedError

    @classmethod
    def from_urdf(cls, element: Element, owner: str) -> "Geometry":
        """Read a child of <geometry>. Raises a DescriptionError that begins with `owner`."""
        values: dict[str, Any] = {}
        for field in fields(cls):
            if field.type is float:
                (values[field.name],) = urdf_lengths(element, field.name, 1, owner)
            else:
                values[field.name] = urdf_lengths(element, field.name, 3, owner)
        return cls(**values)

    @classmethod
    def parameter_keys(cls, given: Collection[str]) -> ParameterKeys:
        """The keys that describe it in an obstacle's parameters, where these keys are given."""
        return ParameterKeys(required=tuple(field.name for field in fields(cls)))

    @classmethod
    def from_parameters(cls, name: str, values: Mapping[str, Any]) -> "Geometry":
        """Make it from the values of its `parameter_keys`. `as_obstacle` checks them later."""
        return cls(**values)

    def parameters(self) -> dict[str, Any]:
        """The values from which `from_parameters` makes it again."""
        values = {}
        for field in fields(self):
            value = getattr(self, field.name)
            values[field.name] = value if field.type is float else list(value)
        return values

    def as_obstacle(self, name: str, urdf: Path | None) -> "Geometry":
        """Check what a user gave, and return the geometry for the scene. Raises RequestError."""
        values: dict[str, Any] = {}
        for field in fields(self):
            check = checked_length if field.type is float else checked_lengths
            values[field.name] = check(getattr(self, field.name), field.name, name)
        return type(self)(**values)

    def file_size(self, urdf: Path | None) -> int:
        """The bytes that `solid` will read."""
        return 0

    def label(self) -> str:
        """Its name in a message."""
        return f"a {self.kind}"

    def name_at_contact(self, name: str, other: "Body", T_frames: Array) -> str:
        """Its name, for a message about a contact. A kind that `is_widespread` defines this."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Shape:
    """A geometry that is fixed to a link."""

    link: str
    pose: Array  # T_link_shape, of the geometry's centre, or of a mesh's origin
    geometry: Geometry
    color: tuple[float, ...] | None = None  # RGBA from 0 to 1
