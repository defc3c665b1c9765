"""The released commit, this checkout, and copies of this checkout with a planted break."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.deploy.engine import ROOT, run

RELEASED = "8b3791a"


@dataclass(frozen=True)
class Installation:
    path: Path

    @property
    def python(self):
        return ["env", f"PYTHONPATH={self.path}", sys.executable, "-P"]

    @property
    def maxgossip(self):
        return [*self.python, "-m", "maxgossip"]

    def check(self):
        """Or a test could compare this checkout with itself."""
        code = "import maxgossip.node.agent as module; print(module.__file__)"
        assert Path(run(*self.python, "-c", code).stdout.strip()).is_relative_to(self.path)
        return self


CURRENT = Installation(ROOT)


def install_released(folder):
    known = run("git", "cat-file", "-e", RELEASED, check=False).returncode == 0
    assert known, f"this clone lacks {RELEASED}: run `git fetch --unshallow`"
    (folder / "source").mkdir()
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, capture_output=True).stdout
    subprocess.run(["tar", "-x"], cwd=folder / "source", input=archive, check=True)
    pip = (sys.executable, "-m", "pip", "install", "--no-deps", f"--target={folder / 'site'}")
    run(*pip, folder / "source")
    return Installation(folder / "site").check()


def planted(folder, file, old, new):
    shutil.copytree(ROOT / "maxgossip", folder / "maxgossip")
    source = folder / "maxgossip" / file
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    return Installation(folder).check()
