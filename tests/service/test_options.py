"""Bad options are refused before anything connects."""

import pytest
from typer.testing import CliRunner

from karma_stream.cli import serve
from karma_stream.cli.main import app
from karma_stream.errors import KarmaError
from karma_stream.kafka import clients
from karma_stream.pipeline.learner import OnlineKARMA

WHERE = "--bootstrap-servers 127.0.0.1:1 --topic t"


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ("--group a/b", "--group must be"),
        ("--topic g.alerts", "one that this group writes"),
        ("--bootstrap-servers http://broker", "HOST:PORT"),
        ("--window 60000", "at most 50,000"),
        ("--window 10 --step 11", "step"),
        ("--warmup 0", "warmup"),
        ("--sasl-username me", "--sasl-password"),
        ("--sasl-mechanism OAUTHBEARER", "needs either --sasl-token-file"),
        ("--sasl-token-file absent", "--sasl-token-file absent: No such file"),
        ("--sasl-token-file typo.toml --sasl-mechanism PLAIN", "not PLAIN"),
        ("--sasl-token-file typo.toml --sasl-extensions pool", "--sasl-extensions must be"),
        ("--external-url http://me:s3cret@karma.example", "with no login"),
        ("--false-alarm-every 0", "--false-alarm-every must be"),
        ("--tls-ca absent.pem", "--tls-ca absent.pem"),
        ("--tls-cert typo.toml", "cannot be used"),
        ("--webhook hooks", "--webhook must be a URL"),
        ("--http nowhere", "--http must be"),
        ("--config absent.toml", "absent.toml"),
        ("--config typo.toml", "no option windwo"),
        ("--model typo.toml", "typo.toml"),
        ("--model model.karma --order 2,0,0", "--order 1,0,0, not 2,0,0"),
    ],
)
def test_serve_refuses(options, problem, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(serve, "_start_logging", lambda verbose: None)
    monkeypatch.setattr(clients, "_connect", lambda *_, **__: pytest.fail("it connected"))
    (tmp_path / "typo.toml").write_text("windwo = 5")
    OnlineKARMA(order=(1, 0, 0)).save(tmp_path / "model.karma")
    with pytest.raises(KarmaError, match=problem):
        CliRunner().invoke(app, f"serve {WHERE} --group g {options}", catch_exceptions=False)
