"""The web interface of a Schunk gripper, as far as bkstools uses it for cyclic data."""

import json
import struct
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from cord_iiwa_driver.fake.jaws import FakeJaws

UINT32, ETHERNET_IP = 6, 155
WORDS = struct.Struct("<4I")
PARAMETERS = [
    {"instance": instance, "name": name, "numelements": 4, "datatype": [UINT32]}
    for instance, name in ((0x40, "plc_sync_input"), (0x48, "plc_sync_output"))
]
PAGES = {
    "/adi/info.json": {"dataformat": 0},
    "/adi/metadata2.json": PARAMETERS,
    "/module/info.json": {"networktype": ETHERNET_IP},
}


class GripperServer(ThreadingHTTPServer):
    """Serves on loopback until `close`. Port 0 takes a free one."""

    def __init__(self, jaws: FakeJaws, port: int) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.jaws, self.answers = jaws, True
        self.address = f"127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.answers = False
        self.shutdown()
        self.server_close()

    def handle_error(self, request: object, client_address: object) -> None:
        """A driver that dies in the middle of a request is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: GripperServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1

    def do_GET(self) -> None:
        url, jaws = urlsplit(self.path), self.server.jaws
        if url.path == "/adi/data.json" and self.server.answers:
            words = jaws.read() if parse_qs(url.query).get("offset") == ["0"] else jaws.output
            self._reply([WORDS.pack(*words).hex()])
        else:
            self._reply(PAGES.get(url.path))

    def do_POST(self) -> None:
        try:
            words = WORDS.unpack(bytes.fromhex(parse_qs(urlsplit(self.path).query)["value"][0]))
        except (KeyError, ValueError, struct.error):
            self._reply(None)
            return
        if self.server.answers:
            self.server.jaws.write(list(words))
        self._reply({"result": 0})

    def _reply(self, content: object) -> None:
        body = json.dumps(content).encode()
        self.send_response_only(200 if content is not None and self.server.answers else 404)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
