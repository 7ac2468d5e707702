"""The web server."""

import contextlib
import io

import viser

FIRST_PORT = 8080


def open_server(title: str, port: int = FIRST_PORT) -> viser.ViserServer:
    """On the first free port from `port` up."""
    with contextlib.redirect_stdout(io.StringIO()):  # viser's banner
        server = viser.ViserServer("127.0.0.1", port, label=title, verbose=False)
    # Sharing would open a tunnel to the internet.
    server.gui.configure_theme(show_logo=False, show_share_button=False, control_layout="fixed")
    return server


def announce(server: viser.ViserServer) -> None:
    print(f"{'Viewer':<18}http://127.0.0.1:{server.get_port()}", flush=True)
