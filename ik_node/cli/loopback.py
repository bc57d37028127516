"""The environment that keeps a demo's simulated joint states off the network."""

import os


def loopback_variables() -> dict[str, str]:
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **humble}
