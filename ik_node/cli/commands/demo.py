"""`ik demo`: move a simulated arm through the real node. The demo itself is in cli/demo."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from ik_node.cli import shared_flags
from ik_node.pip_install import check_sourced_release

if TYPE_CHECKING:
    from ik_node.cli.demo.config import DemoConfig


def add_flags(parser: ArgumentParser) -> None:
    add_simulation_flags(parser)
    parser.add_argument("--keep", action="store_true", help="keep the nodes running until Ctrl-C")


def run(flags: Namespace) -> int:
    config = simulation_config(flags)
    from ik_node.cli.demo.demo import demo

    return demo(config, flags.keep)


def add_simulation_flags(parser: ArgumentParser) -> None:
    """Add the flags that `ik view` takes too."""
    shared_flags.add_arm(parser, several_tips=True, optional=True)
    shared_flags.add_parameter_file(parser)
    add = parser.add_argument
    add("--no-collisions", action="store_true", help="do not check for collisions")
    add("--physics", action="store_true", help="simulate gravity and contact, with MuJoCo")
    add("--camera", action="store_true", help="add a depth camera, and a ball that only it sees")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--pick-and-place", action="store_true", help="add a gripper, a part and a divider")
    add("--bin-picking", action="store_true", help="add a gripper, a camera and a bin of blocks")


def simulation_config(flags: Namespace) -> "DemoConfig":
    """The simulation that those flags describe. ROS is imported only now, so --help needs none."""
    check_sourced_release()
    import ik_node.srv  # noqa: F401  (without ROS, this is the error to report)
    from ik_node.cli.demo.config import DemoConfig

    load = DemoConfig.pick_and_place if flags.pick_and_place else DemoConfig.load
    if flags.bin_picking:
        load = DemoConfig.bin_picking
    config = load(shared_flags.arm_parameters(flags), flags.params_file)
    config = replace(config, has_physics=flags.physics)
    config = config.without_collisions() if flags.no_collisions else config.checked_if_possible()
    return config.with_camera() if flags.camera or config.has_bin else config
