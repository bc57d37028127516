"""Finding and reading the node's parameter files, for the `ik` command and launch files."""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml

from ik_node.errors import RequestError, listing
from ik_node.model.files import read_bytes
from ik_node.model.resources import resolve

NODE = "ik_node"


class _Loader(yaml.SafeLoader):
    """Reads as ROS does: `1e-5` is a number, a date is text, and a repeated section is merged."""

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        sections: dict[str, list[Any]] = {}
        for index, (key, value) in enumerate(node.value):
            if isinstance(key, yaml.ScalarNode) and isinstance(value, yaml.MappingNode):
                sections[key.value] = sections.get(key.value, []) + value.value
                node.value[index] = key, yaml.MappingNode(value.tag, sections[key.value])


_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def package_file(name: str) -> Path:
    """A file of the installed package, such as `config/demo.yaml`."""
    return resolve(f"package://ik_node/{name}", None)


def find_parameter_file(name: str) -> Path:
    """The file at that path, or else the one of that name that comes with the package."""
    path = Path(name).expanduser()
    if path.is_file():
        return path.absolute()
    ours = {
        file.name: file for file in sorted(package_file("config/demo.yaml").parent.glob("*.yaml"))
    }
    if name not in ours:
        raise RequestError(f"no parameter file {name!r}; the package comes with {listing(ours)}")
    return ours[name]


def read_parameters(
    path: Path, namespace: str = "", read: Callable[[Path], bytes | str] = read_bytes
) -> dict[str, Any]:
    """What the file sets for the node in that namespace, by dotted name.

    ROS takes only Unicode. The `ik` command gives a `read` that knows Windows' code pages too.
    """
    try:
        document = yaml.load(read(path), _Loader)
    except yaml.reader.ReaderError as error:
        reason = f"at position {error.position}, {error.reason}"
        raise RequestError(f"{str(path)!r} is not plain UTF-8, as ROS needs: {reason}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise RequestError(f"{str(path)!r} is not YAML: {' '.join(str(error).split())}") from None
    node = f"{namespace.strip('/')}/{NODE}".lstrip("/")
    names = ("**", f"**/{NODE}", node, *(["*/" + NODE] if node.count("/") == 1 else []))
    sections = [values for name, values in _sections(document) if name in names]
    if not sections:
        raise RequestError(
            f"{str(path)!r} sets nothing for the node /{node}; "
            "it should begin with the line `/**:` and, under that, `ros__parameters:`"
        )
    return {name: value for values in sections for name, value in _flattened(values).items()}


def overridden(parameters: dict[str, Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """A file's parameters under those of a command line that are not empty.

    xacro's arguments add to the file's, and of two like names the later wins.
    """
    given = {name: value for name, value in arguments.items() if value}
    if "xacro_arguments" in given and isinstance(own := parameters.get("xacro_arguments"), list):
        given["xacro_arguments"] = [*own, *given["xacro_arguments"]]
    return parameters | given


def with_prefix(parameters: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if name.startswith(prefix)}


def _sections(level: object, name: str = "") -> list[tuple[str, dict[Any, Any]]]:
    """Each node's name, which may be spread over several levels, with its parameters."""
    found = []
    for key, below in level.items() if isinstance(level, dict) else ():
        if key == "ros__parameters" and isinstance(below, dict):
            found.append((name, below))
        else:
            found += _sections(below, f"{name}/{str(key).strip('/')}".lstrip("/"))
    return found


def _flattened(values: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        flat |= _flattened(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat


def parameter_file_text(parameters: dict[str, Any]) -> str:
    """The text of a parameter file that sets these parameters for any node.

    Values are written as JSON, which quotes all text: ROS would take a bare `y` for a boolean.
    """
    as_json = json.JSONEncoder(ensure_ascii=False, default=str).encode
    lines = [f"    {name}: {as_json(value)}" for name, value in parameters.items()]
    return "\n".join(["/**:", "  ros__parameters:", *lines, ""])
