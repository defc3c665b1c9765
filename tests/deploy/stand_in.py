"""A base image made from the interpreter that runs the tests, for where none can be pulled.

Like python:3-slim it has a shell, `python` and pip under /usr/local, and no bytecode. Unlike it,
its pip installs from wheels that it holds, so that a build needs no network.
"""

import io
import re
import shutil
import sys
import sysconfig
import tarfile
import tomllib
from importlib.util import find_spec
from pathlib import Path

from tests.deploy.engine import ROOT, docker, run

VERSION = f"python{sysconfig.get_python_version()}"
UNUSED = re.compile(
    r"__pycache__|(site|dist)-packages|test|idlelib|ensurepip|config-3.*|_tkinter.*"
)
# What a manylinux wheel, or the C library itself, may load without shipping it.
SYSTEM_LIBRARIES = (
    "gcc_s",
    "stdc++",
    "pthread",
    "dl",
    "rt",
    "util",
    "resolv",
    "nss_dns",
    "nss_files",
)
SETTINGS = (
    "PATH=/usr/local/bin:/bin",
    "LD_LIBRARY_PATH=/opt/python/lib",
    "LANG=C.UTF-8",
    "PIP_NO_INDEX=1",
    "PIP_FIND_LINKS=/wheels",
)


def build_stand_in(tag, scratch):
    archive = scratch / "root.tar"
    with tarfile.open(archive, "w", dereference=True) as tar:
        for target, source in _files(scratch).items():
            tar.add(source, target, filter=_for_everyone)
        _add(tar, "usr/local/pyvenv.cfg", text="home = /opt/python/bin\n")
        _add(tar, "usr/local/bin/python", type=tarfile.SYMTYPE, linkname="/opt/python/bin/python")
        _add(tar, "tmp", type=tarfile.DIRTYPE, mode=0o1777)
    docker("import", *(f"--change=ENV {setting}" for setting in SETTINGS), archive, tag)
    archive.unlink()


def _files(scratch):
    stdlib = Path(sysconfig.get_path("stdlib"))
    programs = {
        "opt/python/bin/python": Path(sys.executable).resolve(),
        "bin/sh": shutil.which("sh"),
        "bin/rm": shutil.which("rm"),
    }
    extensions = [each for each in stdlib.glob("lib-dynload/*.so") if not UNUSED.match(each.name)]
    return {
        **programs,
        **_libraries([*programs.values(), *extensions]),
        f"opt/python/lib/{VERSION}": stdlib,
        f"usr/local/lib/{VERSION}/site-packages/pip": Path(find_spec("pip").origin).parent,
        "wheels": _download_wheels(scratch / "wheels"),
    }


def _libraries(binaries):
    listing = run("ldd", *binaries, check=False).stdout
    linked = {Path(path) for path in re.findall(r"=> (/\S+)", listing)}
    system = next(path.parent for path in linked if path.name.startswith("libc.so"))
    for name in SYSTEM_LIBRARIES:
        linked.update(system.glob(f"lib{name}.so.?"))
    loaders = re.findall(r"^\s+/(\S+) \(", listing, re.MULTILINE)
    return {f"opt/python/lib/{path.name}": path for path in linked} | {
        loader: f"/{loader}" for loader in loaders
    }


def _download_wheels(folder):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needs = project["build-system"]["requires"] + project["project"]["dependencies"]
    # Wheels only, as the real base has no compiler either.
    options = ["--only-binary=:all:", "--constraint=constraints.txt", f"--dest={folder}"]
    run(sys.executable, "-m", "pip", "download", *options, *needs)
    return folder


def _for_everyone(member):
    if UNUSED.fullmatch(Path(member.name).name):
        return None
    return member.replace(mode=0o755, uid=0, gid=0, deep=False)


def _add(tar, name, text="", **attributes):
    member = tarfile.TarInfo(name)
    member.size = len(text)
    for attribute, value in attributes.items():
        setattr(member, attribute, value)
    tar.addfile(member, io.BytesIO(text.encode()))
