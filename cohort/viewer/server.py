"""The HTTP side: one handler, through whose guard every request passes."""

import asyncio
import json
import re
import secrets
from functools import cache
from importlib import resources
from typing import Any
from urllib.parse import parse_qs

from tornado.routing import AnyMatches
from tornado.web import Application, HTTPError, RequestHandler

from cohort.errors import JobError
from cohort.viewer.endpoints import READING, WRITING, Endpoint, Request
from cohort.viewer.session import Session, explained

#: Any port, since a tunnel's end may have another. Any other name could be rebound to loopback.
LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Content-Type": "text/plain; charset=utf-8",
}


@cache
def static_files() -> dict[str, bytes]:
    """Return the page's files by name. No path is ever made from a request."""
    folder = resources.files("cohort.viewer") / "static"
    served = (file for file in folder.iterdir() if file.name.rpartition(".")[2] in TYPES)
    return {file.name: file.read_bytes() for file in served}


class Handler(RequestHandler):
    def initialize(self, session: Session, token: str) -> None:
        self._session, self._token = session, token

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in HEADERS.items():
            self.set_header(name, value)

    def compute_etag(self) -> None:
        return None

    def prepare(self) -> None:
        # The token opens the path. A cookie would also go to every other port of this host.
        token, slash, self._route = self.request.path.removeprefix("/").partition("/")
        host = self.request.headers.get("Host", "")
        if not LOOPBACK.fullmatch(host.lower()):
            self._refuse("This viewer answers only at 127.0.0.1 or localhost.")
        elif self.request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            self._refuse("This viewer answers only its own page.")
        elif not secrets.compare_digest(token.encode(), self._token.encode()):
            self._refuse("Open the whole address that `cohort view` printed. It is new each time.")
        elif not slash:
            self.redirect(f"/{self._token}/")

    async def get(self) -> None:
        name = self._route or "index.html"
        if name in static_files():
            self.set_header("Content-Type", TYPES[name.rpartition(".")[2]])
            self.finish(static_files()[name])
        else:
            await self._answer(READING)

    async def post(self) -> None:
        await self._answer(WRITING)

    async def _answer(self, endpoints: dict[str, Endpoint]) -> None:
        folder, _, name = self._route.partition("/")
        if folder != "api" or name not in endpoints:
            return self._refuse("There is no such page.", 404)
        query = parse_qs(self.request.query, keep_blank_values=True)
        request = Request(self._session, query, self.request.body)
        try:
            self._session.refuse_outdated()
            answer = await asyncio.to_thread(endpoints[name], request)
        except Exception as error:
            return self._refuse(explained(error), 400 if isinstance(error, JobError) else 500)
        if isinstance(answer, bytes):
            self.set_header("Content-Type", "application/octet-stream")
            self.finish(answer)
        else:
            self.set_header("Content-Type", "application/json")
            self.finish(json.dumps(answer, allow_nan=False))

    def _refuse(self, why: str, status: int = 403) -> None:
        self.set_status(status)
        self.finish(why.encode(errors="replace"))

    def log_exception(self, kind: Any, error: Any, trace: Any) -> None:
        """Tornado would log the address, with its token and patients' names."""
        if not isinstance(error, HTTPError):
            explained(error)


def application(session: Session, token: str) -> Application:
    routes: Any = [(AnyMatches(), Handler, {"session": session, "token": token})]
    return Application(routes, log_function=lambda _: None)
