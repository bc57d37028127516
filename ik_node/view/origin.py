"""Decides which HTTP requests the view's server answers.

A browser lets any open page connect to a WebSocket on 127.0.0.1, so the server must check.
"""

import ipaddress
import re
import socket
from urllib.parse import parse_qs

from websockets.http11 import Request

# viser's other options include `websocket` and `playbackPath`, by which a link could make our own
# page run a stranger's script.
_PAGE_OPTIONS = re.compile(r"initialCamera\w+|fixedDpr|darkMode|showStats|logCamera")
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d+)?")


def own_names(host: str) -> set[str]:
    """The host names under which a server that listens on `host` expects to be opened."""
    names = {"localhost", host.lower()}
    address = _ip_address(host)
    is_loopback = address.is_loopback if address else host.lower() == "localhost"
    if not is_loopback:
        machine = socket.gethostname().lower()
        short = machine.partition(".")[0]
        names |= {machine, short, f"{short}.local"}
    return names


def refusal(request: Request, names: set[str]) -> str | None:
    """Why the request must not be answered, or None if it may be.

    The port is compared only with the origin's, since ssh may forward another one.
    """
    headers = request.headers
    host = ", ".join(headers.get_all("Host")).lower()
    match = _HOST.fullmatch(host)
    name = match["ipv6"] or match["name"] if match else ""
    # A stranger can point a name of theirs at this machine (DNS rebinding), but not an address.
    if name not in names and not _ip_address(name):
        return "Open the view by its IP address or as localhost, or start it with --host NAME."
    origin = ", ".join(headers.get_all("Origin")).lower()
    if (origin or "Upgrade" in headers) and origin not in (f"http://{host}", f"https://{host}"):
        return "Only the view's own page may connect."
    options = parse_qs(request.path.partition("?")[2], keep_blank_values=True)
    if not all(map(_PAGE_OPTIONS.fullmatch, options)):
        return "Open the view without the part of the address that starts at the question mark."
    return None


def _ip_address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None
