"""Sources and lake in a real MinIO."""

import asyncio
import gc
import sys
import time

import pytest
from aiohttp.http_writer import StreamWriter

import cohort
from cohort import urls
from cohort.lake.files import LakeFiles
from tests.lakes import (
    Minio,
    assert_same_tables,
    cohort_run,
    outcome_of,
    run,
    started,
    tables_of,
    wait_until,
    workers_of,
)

MANIFEST = "s3://ecg/source/manifest.csv"


@pytest.fixture(scope="module")
def local(minio, tmp_path_factory, client):
    """A cohort that is uploaded to the bucket, and run from the disk for comparison."""
    folder = tmp_path_factory.mktemp("local")
    manifest = cohort.simulate(folder / "source", patients=8, duration_s=40, fs_hz=500)
    urls.filesystem("s3://").put(f"{folder}/source/", "ecg/source/", recursive=True)
    return run(manifest, folder, client)


def n_commits(url):
    return len(urls.filesystem(url).find(f"{url}/catalogue/_delta_log"))


def test_the_whole_life_of_a_lake_in_a_bucket(local, tmp_path, client, caplog, monkeypatch):
    monkeypatch.setattr("cohort.lake.parts.MAX_ROWS_IN_MEMORY", 3000)
    url, s3 = "s3://ecg/lakes/whole life", urls.filesystem("s3://")
    lake = cohort.run(MANIFEST, tmp_path, client, lake=url)
    assert_same_tables(lake, tables_of(local))
    assert lake.signals().equals(local.signals())
    assert run(MANIFEST, tmp_path, client, lake=url).summary.up_to_date
    written = [*s3.cat(s3.find(url)).values(), (tmp_path / "report.html").read_bytes()]
    for content in (*written, caplog.text.encode()):
        assert Minio.SECRET.encode() not in content
        assert Minio.KEY.encode() not in content

    s3.rm(s3.glob(f"{url}/signals/*/counts/c.0.0.0")[0])
    s3.pipe_file(s3.find(f"{url}/results/beats")[0], b"other bytes")
    assert sorted(damage.fault for damage in cohort.verify(url)) == ["missing", "truncated"]
    with pytest.raises(cohort.DamagedLakeError):
        cohort.open(url).table("beats")
    assert_same_tables(run(MANIFEST, tmp_path, client, lake=url), tables_of(local))
    assert cohort.gc(url).paths
    assert cohort.erase(url, local.table("recordings").collect()["patient"][0])
    assert cohort.verify(url) == []
    assert cohort.open(url).table("recordings").collect().height == 14


def test_kills_a_lost_worker_and_a_restart_of_minio_change_nothing(local, minio, tmp_path):
    url = "s3://ecg/lakes/disturbed"

    def start():
        """No job can finish before the gate opens, so each accident meets one at work."""
        gated = sys.executable, "-m", "tests.engine.gated", tmp_path
        options = "--out", tmp_path / "out", "--lake", url, "--workers", 1, "--no-report", "--json"
        return started(*gated, "run", MANIFEST, *options)

    def at_gate(process):
        return [w for w in workers_of(process) if (tmp_path / f"waiting-{w.pid}").exists()]

    with start() as process:
        wait_until(lambda: at_gate(process) and n_commits(url) >= 2, "a finished batch")
        process.kill()
    before = n_commits(url)
    with start() as one, start() as other:
        wait_until(lambda: at_gate(one) and at_gate(other), "both jobs' second batches")
        wait_until(lambda: n_commits(url) > before, "another batch")
        (worker,) = at_gate(one)
        worker.kill()
        minio.kill()
        (tmp_path / "open").touch()
        time.sleep(2)  # the length of the outage
        minio.start()
        assert [outcome_of(process)["version"] for process in (one, other)] == [1, 1]
    assert cohort.verify(url) == []
    assert_same_tables(cohort.open(url), tables_of(local))


def test_a_write_that_is_cut_off_and_retried_logs_no_traceback(minio, monkeypatch, caplog):
    send_headers, cut = StreamWriter.send_headers, []

    def lose_the_first_connection(writer):
        if not cut:
            cut.append(writer.transport.abort())
        send_headers(writer)

    monkeypatch.setattr(StreamWriter, "send_headers", lose_the_first_connection)
    files = LakeFiles("s3://ecg/lakes/cut off")
    assert files.get_checked(files.put("part", b"content")) == b"content"
    gc.collect()  # asyncio reports a forgotten task when it is freed
    assert cut
    assert "Traceback" not in caplog.text


@pytest.mark.parametrize("error", [ValueError("Connection"), ConnectionResetError("not aiohttp's")])
def test_other_forgotten_errors_are_still_logged(minio, caplog, error):
    async def forget():
        asyncio.get_running_loop().create_future().set_exception(error)

    asyncio.run(forget())
    gc.collect()
    assert repr(error) in caplog.text


def test_wrong_keys_get_a_clear_error_that_does_not_show_them(minio, local, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not-the-secret")
    with cohort_run(local.provenance["source"], tmp_path, "--lake", "s3://ecg/denied") as process:
        error = outcome_of(process, exit_code=1)["error"]
    assert "the lake at s3://ecg/denied" in error
    assert "not-the-secret" not in error


def test_stamps_from_a_listing_are_those_of_single_requests(minio, monkeypatch):
    names = [f"s3://ecg/stamped/{name}" for name in ("a/1", "a/2", "b", "c/10", "c/11", "d")]
    urls.filesystem("s3://").pipe({name: name.encode() for name in names})
    wanted = [*names[1:5], "s3://ecg/stamped/c/0"]
    single = urls.stamps(wanted)
    monkeypatch.setattr(urls, "_MAX_SINGLE_REQUESTS", 0)
    assert urls.stamps(wanted) == single and set(single) == set(names[1:5])
    assert urls.stamps(names[2:3]) == {names[2]: single[names[2]]}
