"""Reading a mesh file through coal, with the units and the transforms that coal leaves out.

coal ignores the transform of the top node of a file's scene. That is where its reader puts a
format's unit and up axis, and also where a glTF file may have a transform of its own.
"""

import base64
import json
import re
import struct
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ik_node.dependencies import explained_imports
from ik_node.errors import DescriptionError
from ik_node.model.poses import Array

_BARE_TRIANGLES = (".stl", ".obj", ".ply", ".off")  # with neither nodes nor a unit
_UNIT = re.compile(rb"""<unit\s[^>]*?\bmeter\s*=\s*["']([^"']*)""")
_GLB_HEADER = 12  # bytes
_CHUNK_HEADER = struct.Struct("<I4s")  # its length and its type


def read_mesh_file(path: Path, scale: Array) -> Any:
    """Read a file as coal's mesh, in metres and in the file's axes. Raises DescriptionError."""
    suffix = path.suffix.lower()
    try:
        if suffix in _BARE_TRIANGLES:
            return _load(path, scale)
        if suffix == ".dae":
            return _load(path, scale * _collada_unit(path))
        if suffix in (".glb", ".gltf"):
            return _load_gltf(path, scale)
    except (OSError, ValueError) as error:
        raise DescriptionError(f"cannot read the mesh {str(path)!r}: {error}") from None
    raise DescriptionError(
        f"cannot read the mesh {str(path)!r}: a file of this format could lose its unit or its "
        "pose; export it as STL, OBJ, PLY, DAE or glTF"
    )


def _load(path: Path, scale: Array) -> Any:
    with explained_imports():
        import coal  # which takes 30 MB, and only mesh files need it

    try:
        # coal builds a tree that we do not use, and this kind is the quickest.
        return coal.MeshLoader(coal.NODE_TYPE.BV_AABB).load(str(path), scale)
    except (ValueError, RuntimeError) as error:
        reason = str(error).partition(f"{path}\n")[2].partition("\n")[0]
        raise ValueError(reason or error) from None


def _collada_unit(path: Path) -> float:
    """The length of a COLLADA file's unit, in metres."""
    without_comments = re.sub(rb"(?s)<!--.*?(?:-->|\Z)", b"", path.read_bytes())
    if b"<COLLADA" not in without_comments:
        raise ValueError("it is not COLLADA in UTF-8")
    unit = _UNIT.search(without_comments)
    return float(unit[1].replace(b",", b".")) if unit else 1.0


def _load_gltf(path: Path, scale: Array) -> Any:
    """Load a copy whose scenes each have a new top node, which has no transform to lose."""
    try:
        document = _self_contained_gltf(path)
        for scene in document["scenes"]:
            document["nodes"].append({"children": scene.get("nodes", [])})
            scene["nodes"] = [len(document["nodes"]) - 1]
    except (LookupError, TypeError, AttributeError, RecursionError, struct.error) as error:
        raise ValueError(f"it is not a complete glTF 2 scene ({error!r})") from None
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.gltf")
        copy.write_text(json.dumps(document))
        return _load(copy, scale)


def _self_contained_gltf(path: Path) -> Any:
    """The JSON of a glTF or GLB file, with all binary data written into it."""
    data = path.read_bytes()
    chunks = _glb_chunks(data) if data.startswith(b"glTF") else {b"JSON": data}
    document = json.loads(chunks[b"JSON"])
    for buffer in document["buffers"]:
        if "uri" not in buffer:
            buffer["uri"] = _data_uri(chunks[b"BIN\0"])
        elif not buffer["uri"].startswith("data:"):
            file = path.parent / unquote(buffer["uri"])
            if not file.is_file():
                raise ValueError(f"its data file {str(file)!r} is missing")
            buffer["uri"] = _data_uri(file.read_bytes())
    return document


def _glb_chunks(data: bytes) -> dict[bytes, bytes]:
    """The parts of a GLB file, by their type."""
    chunks = {}
    offset = _GLB_HEADER
    while offset < len(data):
        length, kind = _CHUNK_HEADER.unpack_from(data, offset)
        offset += _CHUNK_HEADER.size
        chunks[kind] = data[offset : offset + length]
        offset += length
    return chunks


def _data_uri(data: bytes) -> str:
    return "data:application/octet-stream;base64," + base64.b64encode(data).decode()
