"""Reading a point cloud from a PCD or a PLY file."""

from pathlib import Path

import numpy as np

from ik_node.collision.sensing.update import MAX_POINTS
from ik_node.dependencies import explained_imports
from ik_node.errors import RequestError
from ik_node.model.poses import Array

MAX_BYTES = 64 * MAX_POINTS


def read_cloud_file(path: Path) -> Array:
    """Return the points, N×3. Raises a RequestError that names the file."""
    with explained_imports():
        import pypcd4
        from trimesh.exchange.ply import load_ply

    kind = path.suffix.lower()
    if kind not in (".pcd", ".ply"):
        raise RequestError(f"the point cloud {str(path)!r} must be a .pcd or a .ply file")
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise ValueError(f"{size >> 20} MiB are past the limit of {MAX_BYTES >> 20}")
        if kind == ".pcd":
            cloud = pypcd4.PointCloud.from_path(path)
            points = cloud.numpy(("x", "y", "z"))
            declared = cloud.metadata.points
        else:
            with path.open("rb") as file:
                content = load_ply(file, skip_materials=True, fix_texture=False)
            points = content.get("vertices", ())
            declared = content["metadata"]["_ply_raw"]["vertex"]["length"] if len(points) else 0
        if not 0 < len(points) == declared:
            raise ValueError(f"it has {len(points):,} points, and its header says {declared:,}")
    except Exception as error:  # the libraries raise all kinds for a broken file
        reason = error.strerror if isinstance(error, OSError) else str(error).partition("\n")[0]
        raise RequestError(f"cannot read the point cloud {str(path)!r}: {reason}") from None
    return np.asarray(points, dtype=np.float64)
