"""The labelling page's server. It listens on loopback, and answers only the page that it served."""

import json
import logging
import os
import re
import secrets
import sys
import threading
import webbrowser
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bldgctl.building.directory import DEVICES, Building, Root, open_building
from bldgctl.errors import InputError
from bldgctl.floorplan.drawing import detail_path
from bldgctl.floorplan.label import describe, label
from bldgctl.floorplan.web.session import Draft, Save, Session

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 10_000_000
_STATIC = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".png": "image/png",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def label_in_browser(
    name: str | None = None,
    devices: str | os.PathLike[str] | None = None,
    *,
    auto: bool = False,
    force: bool = False,
    port: int = 0,
    root: Root = None,
) -> dict[str, Any]:
    """Serve the labelling page until Finish is pressed on it, or Ctrl-C here; then return as `label` does.

    Args:
        name, devices, auto, force, root: As for `label`. They are applied first.
        port: On 127.0.0.1; 0 is any free one.
    """
    building = open_building(name, root)
    with PageServer(building, port) as server:
        if devices is not None or auto:
            label(building.name, devices, auto=auto, force=force, root=root)
        server.session.load()  # a file that cannot be read is reported here, not on a blank page
        print(f"Labelling {building.name} at {server.url}", file=sys.stderr, flush=True)
        log.info("Press Finish on the page, or Ctrl-C here, to stop.")
        if sys.stderr.isatty() and _has_screen():
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        with suppress(KeyboardInterrupt):
            server.serve_forever()
        with server.busy:  # let a save in progress end
            if (building.path / DEVICES).exists():
                return describe(building)
    rooms = list(building.plan().room_names)
    return {"name": building.name, "devices": [], "unplaced": [], "rooms_without_vav": rooms}


def _has_screen() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


class PageServer(ThreadingHTTPServer):
    """Its address holds a random token, which keeps out other accounts on the same machine."""

    def __init__(self, building: Building, port: int = 0) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"Cannot listen on port {port}: {error.strerror}. Try another --port.") from None
        self.session = Session(building)
        self.busy = threading.Lock()
        self.token = secrets.token_urlsafe(16)
        self.url = f"http://127.0.0.1:{self.server_port}/{self.token}/"


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 60

    def do_GET(self) -> None:
        if (route := self._route()) is None:
            return
        session = self.server.session
        drawings = {f"drawings/{n}.png": detail_path(session.building, n) for n in session.drawings()}
        if route == "state":
            self._answer(route, b"")
        elif path := (_STATIC | drawings).get(route or "index.html"):
            self._send(HTTPStatus.OK, path.read_bytes(), _TYPES[path.suffix])
        else:
            self._fail(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        if (route := self._route()) is None:
            return
        length = self.headers.get("Content-Length", "")
        if route not in ("preview", "save", "finish"):
            self._fail(HTTPStatus.NOT_FOUND, "There is no such action.")
        elif self.headers.get_content_type() != "application/json":
            self._fail(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "Send JSON.")
        elif not re.fullmatch(r"[0-9]{1,9}", length) or int(length) > MAX_BODY_BYTES:
            self._fail(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"Send at most {MAX_BODY_BYTES // 10**6} MB.")
        elif route == "finish":
            self.rfile.read(int(length))
            self._send(HTTPStatus.OK, b"{}")
            self.server.shutdown()
        else:
            self._answer(route, self.rfile.read(int(length)))

    def _route(self) -> str | None:
        """The path after the token; or None, once the request has been refused."""
        # Any port will do in Host, so that the page can be reached through an SSH tunnel.
        host = self.headers.get("Host", "")
        token, slash, route = self.path.partition("?")[0].removeprefix("/").partition("/")
        if (
            not re.fullmatch(r"(127\.0\.0\.1|localhost)(:[0-9]+)?", host)
            or self.headers.get("Origin", f"http://{host}") != f"http://{host}"
            or self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        ):
            self._fail(HTTPStatus.FORBIDDEN, "Other origins are refused. Paste the address into a new tab.")
        elif not (slash and secrets.compare_digest(token.encode(), self.server.token.encode())):
            self._fail(HTTPStatus.FORBIDDEN, "Open the whole address that `bldgctl label --web` printed.")
        else:
            return route
        return None

    def _answer(self, route: str, body: bytes) -> None:
        session = self.server.session
        try:
            with self.server.busy:
                if route == "preview":
                    result = session.preview(Draft.model_validate_json(body))
                elif route == "save":
                    result = session.save(Save.model_validate_json(body))
                else:
                    result = session.load()
        except ValidationError as error:
            self._fail(HTTPStatus.BAD_REQUEST, error.errors()[0]["msg"].removeprefix("Value error, "))
        except InputError as error:
            self._fail(HTTPStatus.BAD_REQUEST, str(error))
        except Exception as error:
            self._fail(HTTPStatus.INTERNAL_SERVER_ERROR, f"bldgctl failed ({error!r}); see the terminal.")
            raise
        else:
            self._send(HTTPStatus.OK, json.dumps(result, allow_nan=False).encode())

    def _fail(self, status: HTTPStatus, message: str) -> None:
        self._send(status, json.dumps({"error": message}).encode())

    def _send(self, status: HTTPStatus, body: bytes, content_type: str = "application/json") -> None:
        with suppress(ConnectionError):  # the page was closed or reloaded meanwhile
            self.send_response(status)
            for key, value in {**_HEADERS, "Content-Type": content_type, "Content-Length": len(body)}.items():
                self.send_header(key, str(value))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: their paths hold the token."""
