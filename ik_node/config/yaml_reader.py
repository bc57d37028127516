"""The YAML reader for parameter files, limits files and saved scenes.

It keeps what a plain reader loses: every repeat of a key, its line, and xacro's unit tags. Launch
files import this module, so it needs only PyYAML.
"""

import contextlib
import math
import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from ik_node.errors import DescriptionError

_UNITS = {
    "!radians": 1.0,
    "!degrees": math.pi / 180,
    "!meters": 1.0,
    "!millimeters": 0.001,
    "!foot": 0.3048,
    "!inches": 0.0254,
}
_MERGE = "tag:yaml.org,2002:merge"


class _RosLoader(yaml.SafeLoader):
    """Reads values as ROS does: `1e-5` is a number, and a date is text."""


_RosLoader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)
_RosLoader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


@dataclass(eq=False)
class Entry:
    """A key and its value. The whole document is an entry with an empty key."""

    key: str
    line: int
    node: yaml.Node
    repeated: bool = False  # the key comes again, so a plain reader would drop this entry
    # The entries of each mapping so far, so that aliases of aliases cost no more than their text.
    _known: dict[yaml.Node, list["Entry"]] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        """The key, in lower case."""
        return self.key.strip().lower()

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_anchor(self) -> bool:
        """Whether the value has an anchor, as defaults for other entries to inherit do."""
        mark = self.node.start_mark
        return (mark.buffer or "").startswith("&", mark.pointer)

    @property
    def text(self) -> str:
        """The value as it was written, for a message."""
        if not isinstance(self.node, yaml.ScalarNode) or not self.node.value:
            return "nothing or a list"
        tag = f"{self.node.tag} " if self.node.tag.startswith("!") else ""
        return f"{tag + self.node.value!r:.40}"

    def children(self) -> list["Entry"]:
        """Return a mapping's entries, including those that it inherits by `<<`."""
        return self._entries(self.node)

    def value(self) -> Any:
        """Return the value as a Python object. Raises ValueError if its tag does not fit it."""
        try:
            return _RosLoader("").construct_document(self.node)
        except (yaml.YAMLError, ValueError, LookupError, AttributeError):
            raise ValueError(f"line {self.line}: cannot read {self.text}") from None

    def switch(self) -> bool | None:
        """Return the value if it is true or false, and otherwise None."""
        with contextlib.suppress(ValueError):
            if isinstance(self.node, yaml.ScalarNode) and isinstance(value := self.value(), bool):
                return value
        return None

    def number(self) -> float:
        """Return the value in radians or metres, or NaN if it is not a number."""
        tag = self.node.tag.lower()
        unit = _UNITS.get(tag, math.nan) if tag.startswith("!") else 1.0
        with contextlib.suppress(TypeError, ValueError):
            # Not by YAML's own rules, which take 010 for 8 and 1:30 for 90.
            return float(self.node.value) * unit
        return math.nan

    def _entries(self, node: yaml.Node) -> list["Entry"]:
        if not isinstance(node, yaml.MappingNode):
            return []
        if node not in self._known:
            self._known[node] = []  # a mapping may inherit from itself
            inherited: dict[str, Entry] = {}
            own = []
            for key, value in node.value:
                if key.tag == _MERGE:
                    sources = value.value if isinstance(value, yaml.SequenceNode) else [value]
                    for source in reversed(sources):
                        inherited |= {entry.key: entry for entry in self._entries(source)}
                else:
                    name = key.value if isinstance(key, yaml.ScalarNode) else "?"
                    own.append(Entry(name, key.start_mark.line + 1, value, _known=self._known))
            last = {entry.key: entry for entry in own}
            for entry in own:
                entry.repeated = entry is not last[entry.key]
            self._known[node] = [e for e in inherited.values() if e.key not in last] + own
        return self._known[node]


def read_yaml(data: bytes | str, what: str) -> Entry:
    """Parse one document. Raises DescriptionError, in whose message `what` names the file."""
    try:
        node = yaml.compose(data, _RosLoader)
    except yaml.reader.ReaderError as error:
        reason = f"at position {error.position}, {error.reason}"
        raise DescriptionError(f"{what} is not plain UTF-8, as ROS needs: {reason}") from None
    except RecursionError:
        raise DescriptionError(f"{what} is not YAML: it is nested too deeply") from None
    except yaml.YAMLError as error:
        raise DescriptionError(f"{what} is not YAML: {_explained(error)}") from None
    return Entry(key="", line=1, node=node or yaml.ScalarNode("", ""))


def _explained(error: yaml.YAMLError) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return " ".join(str(error).split())
    mark = error.problem_mark
    reason = f"line {mark.line + 1}, column {mark.column + 1}: {error.problem}"
    if error.context_mark is not None:
        reason += f" ({error.context}, from line {error.context_mark.line + 1})"
    return reason
