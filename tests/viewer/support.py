"""Speaks to a viewer as its page does."""

import http.client
import json
from urllib.parse import urlencode, urlsplit

import numpy as np


def fetch(viewer, path, method="GET", body=None, **headers):
    """Return the status, content and headers for a path, which is sent exactly as given."""
    connection = http.client.HTTPConnection(urlsplit(viewer.url).netloc, timeout=120)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers
    finally:
        connection.close()


def path_of(viewer, route="", **query):
    return f"{urlsplit(viewer.url).path}{route}?{urlencode(query, doseq=True)}"


def ask(viewer, route, body=None, **query):
    """Return a route's answer. One with a body is posted."""
    posted = () if body is None else ("POST", json.dumps(body))
    status, content, _ = fetch(viewer, path_of(viewer, f"api/{route}", **query), *posted)
    assert status == 200, content
    return content if route == "signal" else json.loads(content)


def samples_uv(viewer, recording, lead, end_s):
    """Return a lead's first samples."""
    query = {"recording": recording, "lead": lead, "start_s": 0, "end_s": end_s, "n_bins": 20_000}
    return np.frombuffer(ask(viewer, "signal", **query), "<f4", offset=24)[::2]


def add_rows(viewer, *rows):
    return ask(viewer, "edits", [{"new": row} for row in rows])["undo"]
