"""The package as users get it: installed into an environment that cannot see the checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.deploy.engine import ROOT
from tests.usage.pages import all_blocks, blocks
from tests.usage.tutorial import Reader

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")


def run(*command, cwd, code=0):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=200)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed elsewhere."""
    copy = tmp_path_factory.mktemp("repository")
    files = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in files.splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name, follow_symlinks=False)
    settings = ("-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "--message=copy"]):
        run("git", *settings, *step, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def environments(repository, tmp_path_factory):
    """Both are made before any test here takes its turn with a cluster."""
    wheels = tmp_path_factory.mktemp("wheels")
    run(*PIP, "wheel", "--no-deps", repository, cwd=wheels)
    sources = {"wheel": next(wheels.glob("*.whl")), "git URL": f"git+{repository.as_uri()}"}
    return {
        way: install(source, tmp_path_factory.mktemp("home")) for way, source in sources.items()
    }


def install(source, home):
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=home)
    options = ("--no-compile", "--constraint", ROOT / "constraints.txt")
    run(*PIP, "--python", "venv", "install", *options, source, cwd=home)
    return home / "venv" / "bin"


@pytest.fixture(params=["wheel", "git URL"])
def installed(request, environments):
    return environments[request.param]


@pytest.mark.parametrize("installed", ["wheel"], indirect=True)
def test_a_users_script_type_checks_and_a_wrong_one_does_not(installed, tmp_path):
    shutil.copy(ROOT / "examples" / "battery.py", tmp_path)
    (tmp_path / "readme.py").write_text(blocks("README.md", "python")[0])
    (tmp_path / "wrong.py").write_text("import maxgossip\nmaxgossip.Agent(value='7')\n")
    mypy = (sys.executable, "-m", "mypy", "--strict", f"--python-executable={installed}/python")
    errors = run(*mypy, ".", cwd=tmp_path, code=1).splitlines()[:-1]
    assert len(errors) == 1 and errors[0].startswith("wrong.py:2") and "arg-type" in errors[0]


@pytest.mark.cluster
def test_the_demo_and_its_report_run_beside_a_users_modules(installed, tmp_path):
    for name in ("cli", "node", "protocol", "msgpack"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module was loaded')")
    demo = ("demo", "--agents=3", "--interval=0.05", "--seed=1", "--log-file=demo.log")
    assert "kill the holder" in run(installed / "maxgossip", *demo, cwd=tmp_path)
    run(installed / "maxgossip", "report", "demo.log", "--html=run.html", cwd=tmp_path)
    assert "plotly.js v" in (tmp_path / "run.html").read_text()


@pytest.mark.cluster
@pytest.mark.parametrize("installed", ["wheel"], indirect=True)
def test_the_tutorial_works_as_typed(installed, tmp_path):
    (_, first), (_, enter), *steps = all_blocks("docs/tutorial.md")
    assert first.endswith("~/tutorial/venv/bin/pip install .\n")  # which `installed` has done
    (tmp_path / "tutorial").mkdir()
    (tmp_path / "tutorial" / "venv").symlink_to(installed.parent)
    with Reader(tmp_path) as reader:
        for language, code in steps:
            if language == "sh":
                reader.type(code, after=enter)
            else:
                reader.see(code)
        assert [replica.wait(30) for replica in reader.replicas] == [-9, 0, 0, 0]
    turns = [line.split() for line in run("uniq", "tutorial/work.log", cwd=tmp_path).splitlines()]
    tokens = [int(words[-1]) for words in turns]
    assert [words[0] for words in turns[:4]] == list("abac") and tokens == sorted(set(tokens))
