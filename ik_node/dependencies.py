"""One-line errors that name a missing or broken package, and say how to install it."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# A colcon build puts this file here, since rosdep cannot install what it lists.
_REQUIREMENTS = Path(__file__).with_name("requirements.txt")
_FROM_PIP = ("chardet", "llvmlite", "numba", "numpy", "ruckig", "scipy", "transforms3d")


class DependencyError(ImportError):
    """A package that ik_node needs is missing, or fails to load."""


def is_colcon_build() -> bool:
    """Whether colcon installed this package, and not pip."""
    return _REQUIREMENTS.exists()


@contextmanager
def explained_imports() -> Iterator[None]:
    """Turn a failed import of another package into a DependencyError. Other errors pass through."""
    try:
        yield
    except DependencyError:
        raise
    except Exception as error:  # a version conflict can raise any kind of error
        if package := _package_being_imported(error):
            reason = f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]
            problem = f"{package} fails to load in {sys.executable} ({reason})"
        elif isinstance(error, ModuleNotFoundError) and (package := error.name):
            problem = f"{package} is not installed in {sys.executable}"
        else:
            raise
        raise DependencyError(f"{problem}; {_advice(package)}", name=package) from error


def _package_being_imported(error: Exception) -> str | None:
    """Return the outermost package, other than ours, whose import raised the error."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        package: str = frame.f_globals.get("__name__", "").partition(".")[0]
        if frame.f_code.co_name == "<module>" and package not in ("ik_node", "__main__", ""):
            return package
    return None


def _advice(package: str) -> str:
    if package in _FROM_PIP and is_colcon_build():
        return (
            f"in a virtual environment, run `pip install -r {_REQUIREMENTS}` and then "
            "`colcon build` (see docs/install.md)"
        )
    if package == "ruckig":
        return "`Servo` needs the extra `servo` (see docs/install.md)"
    if package == "mujoco":
        return "for MJCF, physics and the simulated camera, run `pip install mujoco trimesh`"
    if package in ("pypcd4", "trimesh"):
        return "run `pip install pypcd4 trimesh`"
    if package == "coal" and is_colcon_build():
        return "run `sudo apt install ros-$ROS_DISTRO-coal` (see docs/install.md)"
    return "see docs/install.md"
