"""The package as a user gets it: in a clean environment, away from the checkout."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT, unavailable

pytestmark = pytest.mark.slow


def call(*command, cwd):
    unset = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment["NUMBA_CACHE_DIR"] = str(cwd.parent / "kernels")  # both installs compile them once
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_installs_and_runs_the_demo(origin, tmp_path):
    uv = (sys.executable, "-m", "uv")
    if origin == "wheel":
        call(*uv, "build", "--wheel", "--python", sys.executable, "-o", tmp_path, cwd=ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        unavailable("this is not a git checkout")
    call(*uv, "venv", "--python", sys.executable, "clean", cwd=tmp_path)
    install = ("pip", "install", "--python", "clean", "--constraint", ROOT / "constraints.txt")
    call(*uv, *install, package, cwd=tmp_path)

    printed = call("clean/bin/cohort", "demo", "--patients", "3", "--workers", "1", cwd=tmp_path)
    assert "Table 1 for this SIMULATED cohort" in printed
    assert "LAD (V2 V3 V4), n = 1" in printed
    assert "simulated" in (tmp_path / "out" / "report.html").read_text().lower()
    (static,) = tmp_path.glob("clean/lib/*/site-packages/cohort/viewer/static")
    assert {"index.html", "page.css", "main.js"} <= {file.name for file in static.iterdir()}
