import sys
from typing import NamedTuple

import pytest

from karma_stream.cli.main import main


class Ran(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)

    def call(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["karma-stream", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        ran = Ran(stopped.value.code or 0, *capsys.readouterr())
        assert ran.code == code, ran
        return ran

    return call
