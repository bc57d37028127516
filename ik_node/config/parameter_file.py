"""Finding and reading the node's parameter files, for the `ik` command and launch files."""

import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ik_node.config.yaml_reader import Entry, read_yaml
from ik_node.errors import RequestError, listing
from ik_node.model.files import read_bytes
from ik_node.model.resources import resolve

NODE = "ik_node"


def package_file(name: str) -> Path:
    """Find a file of the installed package, such as `config/demo.yaml`."""
    return resolve(f"package://ik_node/{name}", None)


def find_parameter_file(name: str) -> Path:
    """Find the file at that path, or else the one of that name that comes with the package."""
    path = Path(name).expanduser()
    if path.is_file():
        return path.absolute()
    folder = package_file("config/demo.yaml").parent
    ours = {file.name: file for file in sorted(folder.glob("*.yaml"))}
    if name not in ours:
        raise RequestError(f"no parameter file {name!r}; the package comes with {listing(ours)}")
    return ours[name]


def read_parameters(
    path: Path, namespace: str = "", read: Callable[[Path], bytes | str] = read_bytes
) -> dict[str, Any]:
    """Return the parameters that the file sets for the node in that namespace, by dotted name.

    ROS reads only Unicode. The `ik` command passes a `read` that knows Windows' code pages too.
    """
    what = repr(str(path))
    document = read_yaml(read(path), what)
    node = f"{namespace.strip('/')}/{NODE}".lstrip("/")
    patterns = ["**", f"**/{NODE}", node]
    if node.count("/") == 1:
        patterns.append(f"*/{NODE}")
    sections: dict[str, dict[str, Any]] = {}  # as in ROS, those with the same name are merged
    try:
        for name, section in _sections(document):
            if name in patterns:
                sections.setdefault(name, {}).update(_flattened(section))
    except ValueError as error:
        raise RequestError(f"{what}, {error}") from None
    except RecursionError:
        raise RequestError(f"{what} has an alias inside its own anchor") from None
    if not sections:
        raise RequestError(
            f"{what} sets nothing for the node /{node}; "
            "it should begin with the line `/**:` and, under that, `ros__parameters:`"
        )
    return {name: value for section in sections.values() for name, value in section.items()}


def overridden(parameters: dict[str, Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """Override a file's parameters with the command-line arguments that are not empty.

    xacro's arguments are appended to the file's, and the later of two with one name wins.
    """
    given = {name: value for name, value in arguments.items() if value}
    if "xacro_arguments" in given and isinstance(own := parameters.get("xacro_arguments"), list):
        given["xacro_arguments"] = [*own, *given["xacro_arguments"]]
    return parameters | given


def with_prefix(parameters: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if name.startswith(prefix)}


def parameter_file_text(parameters: dict[str, Any]) -> str:
    """Return the text of a parameter file that sets these parameters for any node.

    Values are written as JSON, which quotes all text: ROS would take a bare `y` for a boolean.
    """
    as_json = json.JSONEncoder(ensure_ascii=False, default=str).encode
    lines = [f"    {name}: {as_json(value)}" for name, value in parameters.items()]
    return "\n".join(["/**:", "  ros__parameters:", *lines, ""])


def _sections(level: Entry, name: str = "") -> Iterator[tuple[str, Entry]]:
    """Yield each node's name, which may be spread over several levels, and its parameters."""
    for entry in level.children():
        if entry.key == "ros__parameters" and entry.is_mapping:
            yield name, entry
        else:
            yield from _sections(entry, f"{name}/{entry.key.strip('/')}".lstrip("/"))


def _flattened(level: Entry, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for entry in level.children():
        if entry.is_mapping:
            yield from _flattened(entry, f"{prefix}{entry.key}.")
        else:
            yield f"{prefix}{entry.key}", entry.value()
