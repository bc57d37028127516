"""The pip build of the library alone, from the parent folder's sources. It compiles nothing."""

from configparser import ConfigParser
from glob import glob

from setuptools import find_packages, setup

# ruckig has no wheel for some platforms, and would need a compiler. So it is only in an extra.
NODE_ONLY = ("ros-", "ruckig")
EXTRAS = (
    "mjcf",
    "plot",
    "servo",
)
INTERFACES = ("ik_node.action", "ik_node.msg", "ik_node.srv")

full = ConfigParser()
full.read("../setup.cfg", encoding="utf-8")


def requirements(section: str, key: str) -> list[str]:
    """Read a list of requirements from the full install's setup.cfg."""
    return full[section][key].strip().splitlines()


setup(
    # Both installs contain the same files. With one name and two versions, pip replaces one with
    # the other. With two names, uninstalling either would break the other.
    name=full["metadata"]["name"],
    version=full["metadata"]["version"] + "+library",
    description="Fast inverse kinematics: the ik_node library, without ROS",
    license=full["metadata"]["license"],
    python_requires=">=3.10",
    install_requires=[
        line
        for line in requirements("options", "install_requires")
        if not line.startswith(NODE_ONLY)
    ],
    extras_require={name: requirements("options.extras_require", name) for name in EXTRAS},
    packages=[*find_packages("..", include=["ik_node*"]), *INTERFACES],
    package_dir={"ik_node": "../ik_node"} | dict.fromkeys(INTERFACES, "needs_ros"),
    package_data={"ik_node": ["py.typed"]},
    include_package_data=False,
    # With these, package://ik_node/ and names such as ur.yaml are found without ROS too.
    data_files=[
        ("share/ament_index/resource_index/packages", ["../resource/ik_node"]),
        ("share/ik_node/config", glob("../config/*.yaml")),
        ("share/ik_node/resource", glob("../resource/*.*")),
    ],
    entry_points={
        "console_scripts": full["options.entry_points"]["console_scripts"].splitlines()[1:]
    },
)
