"""Expanding xacro. It evaluates Python, so it is only for files that the user names."""

import os
import sys
import threading
from pathlib import Path
from xml.dom import minidom

from ik_node.errors import DescriptionError
from ik_node.model.markup import parse_xml, plain_xml
from ik_node.model.text import read_text

_XACRO_GLOBALS = threading.Lock()


def expand_xacro(path: Path) -> str:
    """The URDF that a xacro file stands for."""
    import xacro

    os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)  # $(find) needs it; wheels set none
    with _XACRO_GLOBALS:
        # xacro has no hook for reading, and included files need the same checks as the first.
        own_parse, xacro.parse = xacro.parse, _parse
        try:
            return str(xacro.process_file(str(path.expanduser())).toxml())
        except Exception as error:  # a macro can raise anything
            reason = " ".join(str(error).split())
            raise DescriptionError(f"xacro failed on {str(path)!r}: {reason}") from None
        finally:
            xacro.parse = own_parse


def _parse(_stream: object, filename: str) -> minidom.Document:
    text = read_text(Path(filename))
    parse_xml(text)  # for its limits and its messages
    return minidom.parseString(plain_xml(text))
