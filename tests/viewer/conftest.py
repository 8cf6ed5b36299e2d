import pytest


@pytest.fixture
def viewer(lake, tmp_path):
    """On the shared lake, so nothing may be applied."""
    with lake.view(browser=False, corrections=tmp_path / "edits.csv") as started:
        yield started
