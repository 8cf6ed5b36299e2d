"""The cache of compiled kernels, in a package that has the real mechanism and one tiny kernel."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, unavailable

pytestmark = pytest.mark.slow

CALLER = """
from cohort.kernels.compiled import kernel
from cohort.kernels.waves.called import scale

@kernel()
def measure(x):
    return scale(x)
"""
CALLED = """
from cohort.kernels.compiled import inner

@inner()
def scale(x):
    return {factor} * x
"""
PROGRAM = """
from numba import int64
from cohort.kernels.caller import measure
{before}
is_stored = measure._cache.n_bytes((int64,)) > 0
print(is_stored, measure(10), "loaded" if measure.stats.cache_hits else "compiled")
"""


class Install:
    def __init__(self, folder):
        self.package, self.home, self.temporary = (folder / n for n in ("cohort", "home", "tmp"))
        self.called = self.package / "kernels/waves/called.py"
        for made in (self.called.parent, self.home, self.temporary):
            made.mkdir(parents=True)
        for name in ("cache.py", "compiled.py"):
            shutil.copy(ROOT / "cohort/kernels" / name, self.package / "kernels")
        compiler, compiled = "kernels/compiler", shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "cohort" / compiler, self.package / compiler, ignore=compiled)
        (self.package / "__init__.py").touch()
        (self.package / "kernels/caller.py").write_text(CALLER)
        self.set_factor(2)

    def set_factor(self, factor):
        self.called.write_text(CALLED.format(factor=factor))

    def run(self, before="", **variables):
        environment = {"HOME": self.home, "TMPDIR": self.temporary, **variables}
        command = [sys.executable, "-B", "-c", PROGRAM.format(before=before)]
        if os.geteuid() == 0:  # root writes anywhere, unless it gives that up
            setpriv = shutil.which("setpriv") or unavailable("root needs setpriv to obey modes")
            command = [setpriv, "--bounding-set=-all", "--inh-caps=-all", *command]
        done = subprocess.run(
            command, cwd=self.package.parent, env=environment, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()


def make_read_only(*folders):
    subprocess.run(["chmod", "-R", "a-w", *folders], check=True)


def cached(folder):
    return list(folder.rglob("*.nbc"))


@pytest.fixture
def install(tmp_path):
    yield Install(tmp_path)
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


def test_a_change_in_a_called_file_is_compiled_again(install):
    assert install.run() == "False 20 compiled"
    install.set_factor(3)
    assert install.run() == "False 30 compiled"
    assert len(cached(install.package)) == 1


@pytest.mark.parametrize(
    "statement",
    [
        "from cohort.kernels.factor import (\n    OTHER,\n    FACTOR,\n)",
        "from .. import factor\nFACTOR = factor.FACTOR",
    ],
)
def test_only_what_is_imported_counts_however_indirectly(install, statement):
    factor = install.package / "kernels/factor.py"
    factor.write_text("OTHER = FACTOR = 2")
    install.called.write_text(statement + CALLED.format(factor="FACTOR"))
    assert install.run() == "False 20 compiled"
    (install.package / "kernels/waves/unrelated.py").write_text("FACTOR = 5")
    assert install.run() == "True 20 loaded"
    factor.write_text("OTHER = FACTOR = 3")
    assert install.run() == "False 30 compiled"


def test_code_that_changed_during_a_run_is_not_stored(install):
    assert install.run(f"open({str(install.called)!r}, 'a').write('#')") == "False 20 compiled"
    assert cached(install.package.parent) == []


def test_a_read_only_install_loads_the_cache_built_into_it_on_its_own_processor_only(install):
    install.run()
    make_read_only(install.package)
    assert install.run(NUMBA_CACHE_DIR=install.temporary) == "True 20 loaded"
    assert install.run(NUMBA_CPU_NAME="generic") == "False 20 compiled"
    assert (len(cached(install.package)), len(cached(install.home))) == (1, 1)


def test_without_a_writable_home_the_cache_is_in_a_private_temporary_folder(install):
    make_read_only(install.package, install.home)
    assert install.run() == "False 20 compiled"
    assert install.run() == "True 20 loaded"
    assert cached(install.package.parent) == cached(install.temporary) != []

    # With that folder open to others, no place is left. It still runs.
    (folder,) = install.temporary.iterdir()
    folder.chmod(0o777)
    assert install.run(NUMBA_CACHE_DIR=install.home) == "False 20 compiled"
