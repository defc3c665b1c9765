"""Runs `maxgossip report` in this process."""

import sys

import pytest

from maxgossip.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """run(logs, *options) gives (exit code, output, errors). `logs` is lines or bytes."""

    def run(logs, *options):
        path = tmp_path / "run.log"
        path.write_bytes(logs if isinstance(logs, bytes) else "\n".join(logs).encode())
        monkeypatch.setattr(sys, "argv", ["maxgossip", "report", str(path), *map(str, options)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or 0, *capsys.readouterr()

    return run
