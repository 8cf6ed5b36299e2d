"""The viewer serves patients' data, so it answers only its own page on this machine."""

import json
import socket
from urllib.parse import urlsplit

import psutil
import pytest

import cohort
from cohort.viewer.endpoints import READING, WRITING
from cohort.viewer.server import static_files
from tests.viewer.support import ask, fetch, path_of

RECORDING = "records/sim001_control"
REVIEWED = json.dumps([{"new": {"action": "reviewed", "recording": RECORDING}}])
ROUTES = [
    *(("GET", name) for name in ("", "nothing", *static_files())),
    *(("GET", f"api/{name}") for name in READING),
    *(("POST", f"api/{name}") for name in WRITING),
    *((method, "api/edits") for method in ("PUT", "DELETE", "OPTIONS")),
]


def statuses(viewer, prefix, **headers):
    answers = [
        fetch(viewer, f"{prefix}{route}?recording={RECORDING}", method, REVIEWED, **headers)
        for method, route in ROUTES
    ]
    assert not any(b"sim001" in content for _, content, _ in answers)
    assert not viewer.corrections.exists()
    return {status for status, _, _ in answers}


def test_every_route_refuses_without_the_token(viewer):
    own = urlsplit(viewer.url).path
    for prefix in ("/", "//", f"/{'0' * 48}/", f"{own[:-2]}/", f"{own[:-1]}0/", f"/x{own}"):
        assert statuses(viewer, prefix) == {403}


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.test"},
        {"Host": "127.0.0.1.example.test:80"},
        {"Host": "example.test", "Origin": "http://example.test"},
        {"Origin": "http://example.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_every_route_refuses_another_host_or_origin(viewer, headers):
    assert statuses(viewer, urlsplit(viewer.url).path, **headers) == {403}


def test_a_tunnel_may_end_on_another_port(viewer):
    tunnel = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert fetch(viewer, path_of(viewer, "api/edits"), "POST", REVIEWED, **tunnel)[0] == 200
    assert ask(viewer, "queue")["n_reviewed"] == 1


def test_it_listens_on_loopback_alone_with_a_new_token_until_stopped(lake, viewer, tmp_path):
    def listening(port):
        own = psutil.Process().net_connections("inet")
        return [c.laddr.ip for c in own if c.status == "LISTEN" and c.laddr.port == port]

    with lake.view(browser=False, corrections=tmp_path / "other.csv") as other:
        address = urlsplit(other.url)
        assert listening(address.port) == ["127.0.0.1"]
        assert len(address.path) > 40 and address.path != urlsplit(viewer.url).path
    assert listening(address.port) == []


def test_no_path_leads_to_a_file(viewer, small_cohort):
    for route in ("../server.py", "..%2Fserver.py", "types.d.ts", "/etc/hostname", "api/../x"):
        assert fetch(viewer, path_of(viewer, route))[0] == 404
    outside = small_cohort / "source" / RECORDING
    for name in (outside, f"../../source/{RECORDING}", f"{RECORDING}.hea"):
        status, content, _ = fetch(viewer, path_of(viewer, "api/recording", recording=name))
        assert status == 400 and b"has no recording" in content


def test_the_page_may_load_nothing_from_elsewhere_and_nothing_is_cached(viewer):
    for route in ("", "api/queue", "nothing"):
        headers = fetch(viewer, path_of(viewer, route))[2]
        sources = {
            w for rule in headers["Content-Security-Policy"].split(";") for w in rule.split()[1:]
        }
        assert sources == {"'none'", "'self'"}
        assert (headers["Cache-Control"], headers["Set-Cookie"]) == ("no-store", None)


@pytest.mark.parametrize(
    ("route", "query", "why"),
    [
        ("signal", {"lead": "V9", "end_s": 1}, "no lead 'V9'"),
        ("signal", {"lead": "V1", "end_s": "nan"}, "must be a number"),
        ("marks", {"lead": "V1", "start_s": 2, "end_s": 1}, "must be later"),
        ("trend", {"lead": "V1", "index": "^.*$"}, "no index"),
    ],
)
def test_a_wrong_request_says_why(viewer, route, query, why):
    status, content, _ = fetch(
        viewer, path_of(viewer, f"api/{route}", recording=RECORDING, **query)
    )
    assert status == 400 and why in content.decode()


def test_a_wrong_port_or_file_is_refused_at_the_start(lake, tmp_path):
    def refusal(**options):
        with pytest.raises(cohort.JobError) as refused:
            lake.view(browser=False, **{"corrections": tmp_path / "edits.csv"} | options)
        return str(refused.value)

    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refusal(port=taken.getsockname()[1])
    assert "port 70000" in refusal(port=70_000)
    assert "local .csv" in refusal(corrections=tmp_path / "edits.xlsx")
    (tmp_path / "edits.csv").write_text("patient,path\n1,a.hea\n")
    assert "action" in refusal()
