"""Reaching a broker: TLS, SASL, and brokers that will not do."""

import base64
import json
import select
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from urllib.parse import parse_qs

import numpy as np
import pytest
from kafka.protocol.api_key import ApiKey

from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.limits import check_broker
from tests.messages.web import web_server
from tests.service.harness import command
from tests.service.streams import SMALL, noise


def secure_options(broker, name):
    secure = broker.secure
    tls = ["--tls-ca", secure.ca, "--tls-cert", secure.ca, "--tls-key", secure.key]
    return ["--bootstrap-servers", secure.address, "--group", name, *tls]


def token(life, subject="karma"):
    """An unsigned JWT, which the broker's own validator checks for its claims and expiry."""
    now = time.time()
    parts = {"alg": "none"}, {"sub": subject, "iat": now - 1, "exp": now + life}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return b".".join([*encoded, b""]).decode()


def test_oauth_outlives_its_tokens_and_an_outage_of_their_server(
    broker, name, start, rng, tmp_path
):
    issued, down = [], [True]

    def server(request, body):
        if down:
            return 503, {}
        if request.headers["Authorization"] != "Basic " + base64.b64encode(b"me:s3cret").decode():
            return 401, {"error": "invalid_client"}
        issued.append(parse_qs(body.decode()))
        # As with an assumed role, each token has a new principal, which no re-authentication may.
        fresh = token(6, f"role/session-{len(issued)}")
        return 200, {"access_token": fresh, "token_type": "Bearer", "expires_in": 6}

    broker.make_topic(name)
    where = secure_options(broker, name)
    with web_server(server) as url:
        login = ["--sasl-token-url", f"{url}/token", "--sasl-username", "me", "--sasl-password"]
        more = ["--sasl-scope", "kafka", "--sasl-extensions", "logicalCluster=a", "--verbose"]
        copy = start(*where, "--topic", name, *SMALL, *login, "s3cret", *more)
        copy.says("token server .* 503")
        down.clear()
        for count in (10, 20):
            broker.send(name, noise(rng, 10, "a"))
            broker.read(f"{name}.assignments", count)
            copy.wait_for(lambda: len(issued) >= 3, "the first token to have expired")
        copy.stop()
        wrong = command("status", *where, *login, "wr0ng")
    assert issued[0] == {"grant_type": ["client_credentials"], "scope": ["kafka"]}
    assert "s3cret" not in copy.log and token(0)[:15] not in copy.log
    assert wrong.returncode == 1 and "invalid_client" in wrong.stderr

    for life, code, said in ((600, 0, "after 20 windows"), (-0.5, 1, "refused the login")):
        (tmp_path / "token").write_text(token(life) + "\n")
        done = command("status", *where, "--sasl-token-file", tmp_path / "token")
        assert done.returncode == code and said in done.stdout + done.stderr


def test_aws_s_mechanism_is_offered_to_the_broker(broker, name, tmp_path):
    """This broker does not know it, and says so."""
    nothing = str(tmp_path / "none")
    env = {"AWS_EC2_METADATA_DISABLED": "true", "AWS_REGION": "", "AWS_DEFAULT_REGION": ""}
    env |= {"AWS_CONFIG_FILE": nothing, "AWS_SHARED_CREDENTIALS_FILE": nothing}
    env |= {"AWS_ACCESS_KEY_ID": "made-up", "AWS_SECRET_ACCESS_KEY": "made-up"}
    options = ["status", *secure_options(broker, name), "--sasl-mechanism", "AWS_MSK_IAM"]
    assert "set AWS_DEFAULT_REGION" in command(*options, env=env).stderr
    done = command(*options, env=env | {"AWS_DEFAULT_REGION": "eu-west-1"})
    assert done.returncode == 1 and "UnsupportedSaslMechanism" in done.stderr


@pytest.mark.parametrize(
    ("absent", "problem"), [(ApiKey.EndTxn, "no transactions"), (ApiKey.ListTransactions, "3.0")]
)
def test_a_broker_that_lacks_what_is_needed_is_refused(broker, absent, problem):
    with broker.admin() as admin:
        offered = admin.api_versions()
    del offered[absent]
    with pytest.raises(ServiceError, match=problem):
        check_broker(SimpleNamespace(api_versions=lambda: offered))


def test_tls_and_sasl_with_options_from_a_file_and_the_environment(broker, name, start, tmp_path):
    secure, config = broker.secure, tmp_path / "karma.toml"
    config.write_text(
        f'bootstrap_servers = ["{secure.address}"]\ntopic = "{name}"\ngroup = "overridden"\n'
        f'tls-ca = "{secure.ca}"\ntls-cert = "{secure.ca}"\ntls-key = "{secure.key}"\n'
        'sasl_username = "karma"\n'
        "order = [1, 0, 0]\nclusters = 1\nwarmup = 1000\nwindow = 999\n"
    )
    env = {
        "KARMA_STREAM_SASL_PASSWORD": secure.password,
        "KARMA_STREAM_GROUP": name,
        "KARMA_STREAM_WARMUP": "2",
        "KARMA_STREAM_WINDOW": "888",
    }
    copy = start("--config", config, "--window", 30, "--verbose", env=env)
    values = np.random.default_rng(0).normal(size=(60, 2))
    table = tmp_path / "wide.csv"
    table.write_text("time,a,b\n" + "".join(f"{t},{a},{b}\n" for t, (a, b) in enumerate(values)))
    sent = command("replay", table, "--config", config, env=env)
    assert "Sent 120 messages" in sent.stdout, sent.stderr
    assignments = broker.read(f"{name}.assignments", 4)
    assert [(a["key"], a["time"]) for a in assignments] == [(k, t) for t in (29, 59) for k in "ab"]
    copy.stop()
    assert secure.password not in copy.log

    wrong = start("--config", config, "--verbose", "--sasl-password", "wr0ng-s3cret")
    untrusted = command("replay", "--bootstrap-servers", secure.address, "--topic", name, "--tls")
    assert untrusted.returncode == 1 and "--tls-ca" in untrusted.stderr
    assert wrong.process.wait(120) == 1
    assert "refused the login" in wrong.log
    assert "s3cret" not in wrong.log and "Traceback" not in wrong.log


def test_a_broker_that_is_down_is_waited_for(start):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        copy = start("--bootstrap-servers", address, "--topic", "a", "--group", "b")
        copy.says(f"cannot reach {address}")
        assert (copy.get("/healthz")[0], copy.get("/readyz")[0]) == (200, 503)
        copy.stop()


@contextmanager
def slow_link(address):
    """A proxy that hands over the broker's last bytes and its hang-up in one packet."""
    host, _, port = address.partition(":")

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            client = self.request
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
            with socket.create_connection((host, int(port))) as upstream, suppress(OSError):
                while True:
                    for ready in select.select([client, upstream], [], [])[0]:
                        if not (data := ready.recv(1 << 16)):
                            return
                        (upstream if ready is client else client).sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{proxy.server_address[1]}"
        proxy.shutdown()


@pytest.mark.skipif(not hasattr(socket, "TCP_CORK"), reason="the proxy needs Linux")
def test_a_refusal_is_read_though_the_broker_hangs_up_at_once(broker, name):
    options = [*secure_options(broker, name), "--sasl-username", "karma", "--sasl-password", "no"]
    with slow_link(broker.secure.address) as address:
        done = command("status", *options, "--bootstrap-servers", address)
    assert done.returncode == 1 and "refused the login" in done.stderr
