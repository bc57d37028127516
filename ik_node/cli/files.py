"""Checks the names of a command's output files, before its long work begins."""

import os
from pathlib import Path

from ik_node.cli.output import warn
from ik_node.config.node_settings import NodeSettings
from ik_node.errors import RequestError
from ik_node.saving import is_stream

Files = dict[str, str | Path | None]  # each key is what a message calls that file

_FORMATS = (".png", ".svg", ".pdf")


def arm_files(settings: NodeSettings, parameter_file: str | None) -> Files:
    """The input files that describe the arm."""
    return {
        "the parameter file": parameter_file,
        "the description": settings.urdf_file,
        "the limits file": settings.joint_limits_file,
        "the SRDF": settings.srdf_file,
    }


def checked_outputs(
    table: str | None, picture: str | None, stem: str, inputs: Files
) -> tuple[Path, Path | None]:
    """Return the path of the table, and of the picture if there will be one.

    Args:
        table: The value of `--table`. An existing file is replaced only if it is named here.
        picture: The value of `--picture`.
        stem: The stem of the default names.
        inputs: Files that must not be replaced, even if they are named.

    Raises:
        RequestError: One of the two files cannot be written.
    """
    table_file = Path(f"{stem}.csv" if table is None else table)
    _check_writable(table_file, "--table")
    _check_distinct(table_file, "--table", inputs)
    # If we chose another name, a script would go on to read the old table.
    if table is None and os.path.lexists(table_file):
        raise RequestError(
            f"{table_file} exists; replace it with `--table {table_file}`, or give another name"
        )
    asked = None if picture is None else Path(picture)
    if picture_file := _checked_picture(asked, _unused_name(stem, ".png")):
        _check_distinct(picture_file, "--picture", inputs | {"the table": table_file})
    return table_file, picture_file


def _unused_name(stem: str, suffix: str) -> Path:
    """The first name that does not exist among `reach.png`, `reach-2.png`, and so on."""
    path = Path(stem + suffix)
    number = 1
    while os.path.lexists(path):
        number += 1
        path = Path(f"{stem}-{number}{suffix}")
    return path


def _checked_picture(asked: Path | None, default: Path) -> Path | None:
    """The picture's path. Without matplotlib it is None, or an error if it was `asked` for."""
    if asked and asked.suffix.lower() not in _FORMATS:
        raise RequestError(f"--picture: {str(asked)!r} must end in one of {', '.join(_FORMATS)}")
    try:
        import matplotlib  # noqa: F401
    except ModuleNotFoundError as error:
        missing = f"the picture needs the package {error.name}: pip install matplotlib"
        if asked:
            raise RequestError(missing) from None
        warn(missing)
        return None
    _check_writable(asked or default, "--picture")
    return asked or default


def _check_writable(path: Path, flag: str) -> None:
    if os.path.isdir(path):
        raise RequestError(f"{flag}: {str(path)!r} is a folder")
    if not os.path.isdir(path.parent):
        raise RequestError(f"{flag}: there is no folder {str(path.parent)!r}")
    # A file is replaced by writing a new one beside it, so its folder must be writable too.
    needed = [path] if is_stream(path) else [path, Path(os.path.realpath(path)).parent]
    if not all(os.access(each, os.W_OK) for each in needed if os.path.exists(each)):
        raise RequestError(f"{flag}: no permission to write {str(path)!r}")


def _check_distinct(path: Path, flag: str, others: Files) -> None:
    """Raise if writing `path` would replace one of the `others`, under any of its names."""
    for what, other in others.items():
        other = os.path.expanduser(other or "")
        linked = os.path.exists(path) and os.path.exists(other) and os.path.samefile(path, other)
        if linked or (other and os.path.realpath(path) == os.path.realpath(other)):
            raise RequestError(f"writing {str(path)!r} would replace {what}; give another {flag}")
