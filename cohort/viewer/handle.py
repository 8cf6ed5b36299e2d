"""Starts a viewer in a thread of its own, and stops it."""

import asyncio
import html
import os
import secrets
import socket
import threading
import webbrowser
from collections.abc import Coroutine
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from tornado.httpserver import HTTPServer

from cohort import urls
from cohort.errors import JobError
from cohort.lake.snapshot import Snapshot
from cohort.viewer.edits import default_path
from cohort.viewer.server import application
from cohort.viewer.session import Session

if TYPE_CHECKING:
    from distributed import Client

HOST = "127.0.0.1"
MAX_BODY_BYTES = 1 << 20


class Viewer:
    """A page for reviewing a lake, served until ``stop``. Get one from ``Lake.view``."""

    def __init__(
        self,
        lake: Snapshot,
        port: int = 0,
        corrections: str | os.PathLike[str] | None = None,
        client: "Client | None" = None,
    ) -> None:
        self.corrections = _corrections_path(lake, corrections)
        """The file that holds the edits."""
        session = Session(lake, self.corrections, client)
        if problem := session.version.file.read().problem:
            raise JobError(
                f"{self.corrections} cannot be used. Mend it, and remove the rows of any patient "
                f"who was erased.\n{problem}"
            )
        listener, token = _listen(port), secrets.token_hex(24)
        self.url = f"http://{HOST}:{listener.getsockname()[1]}/{token}/"
        """The page's address. Whoever has it, on this machine, can read the lake and edit."""
        self._loop, self._stopping = asyncio.new_event_loop(), asyncio.Event()
        serving = self._serve(listener, session, token)
        self._thread = threading.Thread(target=self._run, args=(serving,), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Stop serving. Every edit is in the file already.

        Returns
        -------
        None
            Once the port is free. Edits that are being applied finish in the background.

        Examples
        --------
        >>> viewer = cohort.open("out/lake").view(browser=False)  # doctest: +ELLIPSIS
        Review at http://127.0.0.1:...
        >>> viewer.stop()
        """
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()

    def _open_browser(self) -> None:
        # A browser may not return until it is closed.
        threading.Thread(target=webbrowser.open, args=(self.url,), daemon=True).start()

    def _run(self, serving: Coroutine[None, None, None]) -> None:
        with closing(self._loop):
            self._loop.run_until_complete(serving)

    async def _serve(self, listener: socket.socket, session: Session, token: str) -> None:
        server = HTTPServer(application(session, token), max_body_size=MAX_BODY_BYTES)
        server.add_socket(listener)
        await self._stopping.wait()
        server.stop()
        await server.close_all_connections()
        answering = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*answering, return_exceptions=True)

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"Viewer at {self.url}" if self._thread.is_alive() else "Viewer, stopped"

    def _repr_html_(self) -> str:
        if not self._thread.is_alive():
            return repr(self)
        link = f'<a href="{self.url}" target="_blank" rel="noreferrer">{self.url}</a>'
        return f"Review at {link}<br>Edits are saved to {html.escape(str(self.corrections))}"


def _corrections_path(lake: Snapshot, given: str | os.PathLike[str] | None) -> Path:
    location = urls.absolute(default_path(lake.url) if given is None else given)
    if urls.is_remote(location) or not location.lower().endswith(".csv"):
        raise JobError(f"The viewer saves its edits to a local .csv file, not to {location}.")
    return Path(location).resolve()  # saving would replace a link


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        why = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise JobError(f"Cannot listen on port {port}: {why}. Choose another, or none.") from None
    listener.setblocking(False)
    return listener
