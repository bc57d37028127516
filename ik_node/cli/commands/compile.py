"""`ik compile`: fill the cache of kernels, so that no later start waits for the compiler."""

from argparse import ArgumentParser, Namespace

from ik_node.cli.output import print_line
from ik_node.collision.sensing.update import UPDATE_KERNELS
from ik_node.config.precompile import loading_kernels
from ik_node.simd.cache import cache_folder
from ik_node.solver.sequence import SEQUENCE_KERNELS


def add_flags(parser: ArgumentParser) -> None:
    """It has none."""


def run(flags: Namespace) -> int:
    with loading_kernels():
        print_line(f"Compiling the kernels for this processor into {cache_folder('')}")
    for load in (*UPDATE_KERNELS, *SEQUENCE_KERNELS):  # which a node's start does not wait for
        load()
    return 0
