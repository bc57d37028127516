"""The library without ROS: the sources and metadata of the folder above, and nothing compiled."""

from configparser import ConfigParser
from glob import glob

from setuptools import find_packages, setup

# Only the node uses these. ruckig has no wheel for some platforms, and would need a compiler.
NODE_ONLY = ("ros-", "ruckig")
EXTRAS = ("planning", "plot")
INTERFACES = ("ik_node.action", "ik_node.msg", "ik_node.srv")

full = ConfigParser()
full.read("../setup.cfg", encoding="utf-8")


def requirements(section: str, key: str) -> list[str]:
    return [line for line in full[section][key].split() if not line.startswith(NODE_ONLY)]


setup(
    # Both installs own the same files. With one name and two versions, pip replaces one by the
    # other; with two names, removing either would break the one that is left.
    name=full["metadata"]["name"],
    version=full["metadata"]["version"] + "+library",
    description="Fast inverse kinematics: the ik_node library, without ROS",
    license=full["metadata"]["license"],
    python_requires=">=3.10",
    install_requires=requirements("options", "install_requires"),
    extras_require={name: requirements("options.extras_require", name) for name in EXTRAS},
    packages=[*find_packages("..", include=["ik_node*"]), *INTERFACES],
    package_dir={"ik_node": "../ik_node"} | dict.fromkeys(INTERFACES, "needs_ros"),
    package_data={"ik_node": ["py.typed"]},
    include_package_data=False,
    # So that package://ik_node/ and the names of the known arms' files work here too.
    data_files=[
        ("share/ament_index/resource_index/packages", ["../resource/ik_node"]),
        ("share/ik_node/config", glob("../config/*.yaml")),
        ("share/ik_node/resource", glob("../resource/*.*")),
    ],
    entry_points={
        "console_scripts": full["options.entry_points"]["console_scripts"].splitlines()[1:]
    },
)
