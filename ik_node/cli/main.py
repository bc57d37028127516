"""The entry point of `ik`. It runs a subcommand, and reports any error in one line."""

import io
import os
import signal
import sys
from collections.abc import Sequence

from ik_node.cli.arguments import parse
from ik_node.cli.output import warn
from ik_node.dependencies import DependencyError, explained_imports
from ik_node.errors import IKError


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit code: 0 for success, 1 if a pose was not reached, and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the locale may not encode every name
    try:
        with explained_imports():
            flags = parse(sys.argv[1:] if arguments is None else arguments)
            exit_code: int = flags.run(flags)
        sys.stdout.flush()
    except (IKError, DependencyError) as error:
        warn(str(error))
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # as in `ik solve … | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    return exit_code
