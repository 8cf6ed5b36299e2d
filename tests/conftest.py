import os
import shutil
import signal
from types import SimpleNamespace

import pytest

# Nothing in the tests may look for cloud credentials beyond this machine.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session")
def client():
    """A dask cluster inside the test process, which spares each run the start of workers."""
    from cohort.engine.cluster import local_client

    with local_client(1, processes=False) as started:
        yield started


@pytest.fixture(scope="session")
def small_cohort(tmp_path_factory, client):
    """Three simulated patients, run once: the folder holds `source` and `out/lake`. Read only."""
    import cohort

    folder = tmp_path_factory.mktemp("small")
    manifest = cohort.simulate(folder / "source", patients=3, duration_s=40, fs_hz=500)
    cohort.run(manifest, folder / "out", client, report=False)
    return folder


@pytest.fixture(scope="session")
def lake(small_cohort):
    import cohort

    return cohort.open(small_cohort / "out" / "lake")


@pytest.fixture(scope="session")
def awkward_lake(small_cohort, tmp_path_factory, client):
    from tests.awkward import awkward_run

    return awkward_run(small_cohort, tmp_path_factory.mktemp("awkward"), client)


@pytest.fixture
def study(small_cohort, tmp_path, client):
    """A copy of the small cohort that a test may change, with a finished run."""
    import cohort

    shutil.copytree(small_cohort / "source", tmp_path / "source")
    manifest, out = tmp_path / "source" / "manifest.csv", tmp_path / "out"

    def run(**options):
        return cohort.run(manifest, out, client, report=False, **options)

    return SimpleNamespace(manifest=manifest, out=out, url=out / "lake", run=run, lake=run())


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    """A server with the bucket `ecg`."""
    import s3fs

    from cohort import urls
    from tests.lakes import Minio

    server = Minio(tmp_path_factory.mktemp("minio") / "data")
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in server.environment.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        try:
            urls.filesystem("s3://").mkdir("ecg")
            yield server
        finally:
            server.kill()


@pytest.fixture(scope="module")
def browser():
    from benchmarks.browser import CHROMIUM, chromium
    from tests.support import unavailable

    if CHROMIUM is None:
        unavailable("Chromium is not on the PATH")
    with chromium() as started:
        yield started


@pytest.fixture
def ctrl_c_heard():
    """A shell's background job ignores SIGINT, and would pass that on to the tests' processes."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the slow tests. Start the longest files first, so that workers finish together."""
    for item in items:
        if {"client", "minio", "browser"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    longest = ("test_install.py", "test_clusters.py", "test_notebooks.py", "test_s3.py")
    items.sort(key=lambda item: item.path.name not in longest)
