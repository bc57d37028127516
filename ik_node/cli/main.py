"""The `ik` command: its exit codes, and error reporting in one line."""

import io
import os
import signal
import sys
from collections.abc import Sequence

from ik_node.cli.arguments import make_parser, parse
from ik_node.cli.dispatch import COMMANDS
from ik_node.cli.output import warn
from ik_node.dependencies import DependencyError, explained_imports
from ik_node.errors import IKError


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 0 if all was done, 1 if a pose was not reached, and 2 on bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the locale
    parser = make_parser()
    try:
        options = parse(parser, sys.argv[1:] if arguments is None else arguments)
        if options.command is None:
            parser.print_help()
            return 0
        with explained_imports():
            status = COMMANDS[options.command](options)
        sys.stdout.flush()
    except (IKError, DependencyError) as error:
        warn(str(error))
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # as in `ik solve … | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    return status
