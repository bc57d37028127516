"""Who may use the view's server. Every request goes to one that the test started on loopback."""

import http.client
import http.server
import socket
import threading
from functools import partial

import msgspec
import pytest
import viser
import websockets.asyncio.server
from websockets.datastructures import Headers
from websockets.http11 import Request

from ik_node import IKError
from ik_node.view.origin import own_names, refusal
from ik_node.view.pose_form import PoseForm
from ik_node.view.server import serve
from support.ros import PATIENCE

# Whether the socket opens; if so, the messages are sent on it.
CONNECT = """([url, protocol, messages]) => new Promise((resolve) => {
    const socket = new WebSocket(url, protocol);
    socket.onerror = () => resolve(false);
    socket.onopen = () => {
        messages.forEach((bytes) => socket.send(new Uint8Array(bytes)));
        resolve(true);
    };
})"""


@pytest.fixture(autouse=True)
def tunnels(monkeypatch):
    """The tunnels that viser would open. Its class is replaced, so none can reach its service."""
    asked = []

    def tunnel(*address):
        asked.append(address)
        raise OSError("no tunnel in a test")

    monkeypatch.setattr("viser._viser.ViserTunnel", tunnel)
    return asked


@pytest.fixture(scope="module")
def server():
    with serve("127.0.0.1", 0) as server:
        PoseForm(server, "pose", print)
        yield server


@pytest.fixture
def own_server():
    """For a test that leaves the server unusable."""
    with serve("127.0.0.1", 0) as server:
        yield server


@pytest.fixture(scope="module")
def page(browser):
    with browser.new_page() as page:
        yield page


@pytest.fixture
def other_site(tmp_path):
    """The address of an empty page on another port."""
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, args=[0.05]).start()
        yield f"http://127.0.0.1:{site.server_port}"
        site.shutdown()


def open_origin(page, address):
    """A page of that origin that is one line of text. viser's own would take seconds to draw."""
    page.goto(f"http://{address}/?no_such_option")


def connects(page, address, *messages):
    packed = [list(msgspec.msgpack.encode(message)) for message in messages]
    return page.evaluate(CONNECT, [f"ws://{address}", f"viser-v{viser.__version__}", packed])


def test_another_page_can_neither_connect_to_the_view_nor_frame_it(server, page, other_site):
    address = f"127.0.0.1:{server.get_port()}"
    page.goto(other_site)
    assert not connects(page, address) and not connects(page, f"{address}/pose")
    with page.expect_console_message(lambda message: "frame-ancestors" in message.text):
        page.evaluate(f"document.body.innerHTML = '<iframe src=http://{address}></iframe>'")


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"])
def test_the_views_own_page_connects(server, page, name):
    open_origin(page, address := f"{name}:{server.get_port()}")
    assert connects(page, address)


def test_a_strangers_name_for_this_machine_is_refused(server, page):
    address = f"rebound.test:{server.get_port()}"
    assert page.goto(f"http://{address}").status == 403
    assert "--host" in page.content() and not connects(page, address)


def test_sharing_is_off_even_when_asked_for(own_server, page, tunnels):
    server = own_server
    open_origin(page, address := f"127.0.0.1:{server.get_port()}")
    handled = threading.Event()  # viser calls the handlers in order, and its own comes first
    server._websock_server.register_handler(
        viser._messages.ShareUrlRequest, lambda *_: handled.set()
    )
    assert connects(page, address, {"type": "ShareUrlRequest"}) and handled.wait(PATIENCE)
    server._thread_executor.shutdown()  # waits for what viser's handler began
    assert tunnels == []
    with pytest.raises(OSError, match="no tunnel"):  # as viser itself would have answered
        viser.ViserServer.request_share_url(server)


@pytest.mark.parametrize(
    ("host", "origin", "status"),
    [
        ("localhost:9000", "http://localhost:9000", 101),  # through ssh -L, from another port
        ("[::1]:9000", "http://[::1]:9000", 101),
        ("192.0.2.7:8080", "http://192.0.2.7:8080", 101),  # as with --host 0.0.0.0
        ("localhost", "https://localhost", 101),
        ("localhost:9000", "http://localhost:9001", 403),
        ("localhost:9000", "null", 403),  # a file, or a sandboxed frame
        ("localhost:9000", None, 403),
        ("localhost.test:9000", "http://localhost.test:9000", 403),
        ("127.0.0.1.test", "http://127.0.0.1.test", 403),
    ],
)
def test_a_handshake_needs_our_host_and_the_same_origin(server, host, origin, status):
    headers = {
        "Host": host,
        "Upgrade": "websocket",
        "Connection": "Upgrade",
        "Sec-WebSocket-Key": "A" * 22 + "==",
        "Sec-WebSocket-Version": "13",
    }
    assert get(server, "/pose", headers | ({"Origin": origin} if origin else {})) == status


@pytest.mark.parametrize(
    ("query", "status"),
    [("darkMode", 200), ("websocket=ws://127.0.0.1:1", 403), ("playback%50ath=data:,", 403)],
)
def test_a_link_cannot_give_our_page_another_source(server, query, status):
    assert get(server, f"/?{query}", {}) == status


def get(server, path, headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.get_port(), timeout=PATIENCE)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


@pytest.mark.parametrize(
    ("listening_on", "name", "answered"),
    [
        ("0.0.0.0", "cell3", True),
        ("0.0.0.0", "Cell3.local", True),
        ("::", "cell3.lab.test", True),
        ("arm.test", "arm.test", True),
        ("0.0.0.0", "cell3.stranger.test", False),
        ("127.0.0.1", "cell3.local", False),
    ],
)
def test_beyond_loopback_the_machines_names_count(monkeypatch, listening_on, name, answered):
    monkeypatch.setattr(socket, "gethostname", lambda: "cell3.lab.test")
    request = Request("/", Headers(Host=f"{name}:8080"))
    assert (refusal(request, own_names(listening_on)) is None) == answered


def test_a_viser_that_listens_in_another_way_is_not_left_open(monkeypatch):
    class Unpatched:
        class asyncio:
            class server:
                serve = websockets.asyncio.server.serve

    monkeypatch.setattr("viser.infra._infra.websockets", Unpatched)
    with pytest.raises(IKError, match="cannot keep other pages out"), serve("127.0.0.1", 0):
        pass
