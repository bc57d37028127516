"""YAML as a person wrote it: with every repeat of a key, its line, and xacro's unit tags."""

import contextlib
import math
import re
from dataclasses import dataclass, field

import yaml

_UNITS = {
    "!radians": 1.0,
    "!degrees": math.pi / 180,
    "!meters": 1.0,
    "!millimeters": 0.001,
    "!foot": 0.3048,
    "!inches": 0.0254,
}
_MERGE = "tag:yaml.org,2002:merge"


@dataclass(eq=False)
class Entry:
    key: str
    line: int
    node: yaml.Node
    repeated: bool = False  # the key comes again, and a plain YAML reader would drop this one
    _known: dict[yaml.Node, list["Entry"]] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        """The key, whatever its letter case."""
        return self.key.strip().lower()

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def text(self) -> str:
        """The value, for a message."""
        if not isinstance(self.node, yaml.ScalarNode) or not self.node.value:
            return "nothing or a list"
        tag = f"{self.node.tag} " if self.node.tag.startswith("!") else ""
        return f"{tag + self.node.value!r:.40}"

    def children(self) -> list["Entry"]:
        """The entries of a mapping, after those that it inherits by `<<` and does not override."""
        return self._entries(self.node)

    @property
    def is_anchor(self) -> bool:
        """Whether its value is an anchor, such as defaults for other entries to inherit."""
        mark = self.node.start_mark
        return (mark.buffer or "").startswith("&", mark.pointer)

    def switch(self) -> bool | None:
        """None if it is neither true nor false."""
        value = self._scalar()
        return value if isinstance(value, bool) else None

    def number(self) -> float:
        """In radians or metres; NaN if it is no number."""
        tag = self.node.tag.lower()
        unit = _UNITS.get(tag, math.nan) if tag.startswith("!") else 1.0
        with contextlib.suppress(TypeError, ValueError):
            # Not by YAML's own rules, which take 1e3 for text, 010 for 8 and 1:30 for 90.
            return float(self.node.value) * unit
        return math.nan

    def _scalar(self) -> object:
        if isinstance(self.node, yaml.ScalarNode):
            with contextlib.suppress(yaml.YAMLError, ValueError, LookupError, AttributeError):
                return yaml.SafeLoader("").construct_object(self.node)
        return None

    def _entries(self, node: yaml.Node) -> list["Entry"]:
        if not isinstance(node, yaml.MappingNode):
            return []
        if node not in self._known:  # so that aliases of aliases cost no more than their text
            self._known[node] = []
            inherited: dict[str, Entry] = {}
            own = []
            for key, value in node.value:
                if key.tag == _MERGE:
                    for source in reversed(value.value) if value.id == "sequence" else [value]:
                        inherited |= {entry.key: entry for entry in self._entries(source)}
                else:
                    name = key.value if isinstance(key, yaml.ScalarNode) else "?"
                    own.append(Entry(name, key.start_mark.line + 1, value, False, self._known))
            last = {entry.key: entry for entry in own}
            for entry in own:
                entry.repeated = entry is not last[entry.key]
            self._known[node] = [e for e in inherited.values() if e.key not in last] + own
        return self._known[node]


def read_yaml(text: str) -> Entry:
    """The whole document as one entry. Raises YAMLError, or RecursionError."""
    # YAML refuses the tabs, no-break spaces and end-of-file marks that editors leave behind.
    plain = text.replace("\u00a0", " ").rstrip("\x00\x1a\n").expandtabs(2)
    try:
        return Entry("", 1, yaml.compose(plain, yaml.SafeLoader) or yaml.ScalarNode("", ""))
    except yaml.YAMLError as error:
        if (tab := re.search(r"^ *\t", text, re.M)) and re.search(r"^ +\S", text, re.M):
            line = text.count("\n", 0, tab.end()) + 1
            raise yaml.YAMLError(
                f"line {line} is indented by a tab, others by spaces: {error}"
            ) from None
        raise
