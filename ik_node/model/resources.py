"""Finding the file that a description names, such as a mesh."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from ik_node.errors import DescriptionError
from ik_node.model.files import read_bytes

_SCHEME = re.compile(r"([a-zA-Z][\w+.-]+)://(.*)", re.DOTALL)
_WORKSPACE_DEPTH = 3  # how far below an entry of ROS_PACKAGE_PATH a package may lie


def resolve(filename: str, urdf: Path | None) -> Path:
    """Find the local file for `package://…`, `file://…` or a path. Nothing is ever downloaded.

    `urdf` is the file in which the name is written. Raises DescriptionError.
    """
    match = _SCHEME.fullmatch(filename)
    scheme, rest = (match[1].lower(), match[2]) if match else ("file", filename)
    if scheme not in ("package", "model", "file"):
        raise DescriptionError(f"cannot read {filename[:300]!r}: only local files are read")
    candidates = _on_disk if scheme == "file" else _in_package
    for spelling in dict.fromkeys([rest, unquote(rest), rest.replace("\\", "/")]):
        for candidate in candidates(spelling, urdf):
            if os.path.isfile(candidate):  # Path.is_file raises for some invalid names
                return candidate
    raise DescriptionError(f"cannot find {filename[:300]!r}: {_advice(scheme, rest, urdf)}")


def find_package(package: str, urdf: Path) -> Path:
    """Find the folder for xacro's `$(find package)`, in the same places as for `package://`."""
    without_manifest = None  # such as a repository that is named after a package inside it
    for folder in _package_folders(package, urdf):
        if os.path.isfile(folder / "package.xml"):
            return folder
        if without_manifest is None and os.path.isdir(folder):
            without_manifest = folder
    if without_manifest is None:
        raise DescriptionError(f"there is no {_where_looked(package, urdf)}")
    return without_manifest


def _where_looked(package: str, urdf: Path | None) -> str:
    return (
        f"package {package[:80]!r} in the ament index, on ROS_PACKAGE_PATH"
        f"{' or around the description' if urdf else ''}; source the workspace that holds the "
        "package, or add its folder to ROS_PACKAGE_PATH"
    )


def _advice(scheme: str, rest: str, urdf: Path | None) -> str:
    if scheme != "file":
        return f"it is not in a {_where_looked(rest.lstrip('/').partition('/')[0], urdf)}"
    if os.path.isabs(rest):
        return "there is no such file"
    if urdf is None:
        return "a description given as text has no folder for a relative path; use package://"
    return f"there is no such file relative to {str(urdf.parent)!r} or the folder above"


def _on_disk(name: str, urdf: Path | None) -> Iterator[Path]:
    if os.path.isabs(name):
        yield Path(name)
    elif urdf is not None:
        yield urdf.parent / name
        yield urdf.parent.parent / name  # meshes/ often lies beside urdf/


def _in_package(name: str, urdf: Path | None) -> Iterator[Path]:
    package, _, inside = name.lstrip("/").partition("/")
    return (folder / inside.lstrip("/") for folder in _package_folders(package, urdf))


def _package_folders(package: str, urdf: Path | None) -> Iterator[Path]:
    """The folders that may be the package, the most likely first."""
    for prefix in [*_folders_in("AMENT_PREFIX_PATH"), Path(sys.prefix)]:
        if os.path.isfile(prefix / "share/ament_index/resource_index/packages" / package):
            yield prefix / "share" / package
    for workspace in _folders_in("ROS_PACKAGE_PATH"):
        yield workspace / package
        yield from _packages_below(workspace, package, _WORKSPACE_DEPTH)
    paths = dict.fromkeys([urdf, urdf.resolve()] if urdf else [])
    for path in paths:
        for folder in path.parents:
            if _is_package(folder, package):
                yield folder
            yield folder / package
    for path in paths:
        yield from _siblings(path, package)


def _siblings(urdf: Path, package: str) -> Iterator[Path]:
    """Search the repository of the URDF's own package, and the repositories beside it."""
    own = next((f for f in urdf.parents if os.path.isfile(f / "package.xml")), None)
    for folder in list(own.parents)[:2] if own else ():
        found = _packages_below(folder, package, 2)
        yield from (sibling for sibling in found if os.path.isfile(sibling / "package.xml"))


def _folders_in(variable: str) -> list[Path]:
    return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def _packages_below(folder: Path, package: str, depth: int) -> Iterator[Path]:
    if _is_package(folder, package):
        yield folder
    if depth and not os.path.isfile(folder / "package.xml"):
        _, children, _ = next(os.walk(folder), ("", [], []))
        for child in sorted(c for c in children if not c.startswith(".")):
            yield from _packages_below(folder / child, package, depth - 1)


def _is_package(folder: Path, package: str) -> bool:
    """Compare the folder's name, and then its manifest: a download is often named `name-main`."""
    if folder.name == package:
        return True
    try:
        manifest = read_bytes(folder / "package.xml")
    except DescriptionError:
        return False
    name = re.escape(os.fsencode(package))
    return re.search(rb"<name>\s*%b\s*</name>" % name, manifest) is not None
