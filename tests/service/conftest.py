import json
import shutil
import subprocess
import uuid
from types import SimpleNamespace

import pytest

from tests.conftest import missing
from tests.messages.web import web_server
from tests.service.harness import KAFKA_LOCAL, Broker, Copy, free_port


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """One broker for all tests. `broker.secure` is a second listener, with mutual TLS and SASL."""
    for tool in ("java", "openssl"):
        if not shutil.which(tool):
            missing(f"the Kafka tests need {tool} on the PATH")
    fetched = subprocess.run([KAFKA_LOCAL, "--fetch"], capture_output=True, text=True)
    if fetched.returncode:
        missing(fetched.stderr.strip()[-300:])
    folder = tmp_path_factory.mktemp("kafka")
    port, secure_port = free_port(), free_port()
    secure = SimpleNamespace(
        address=f"127.0.0.1:{secure_port}",
        ca=folder / "cert.pem",
        key=folder / "key.pem",
        password="kafka-s3cret",
    )
    broker = Broker(folder, port, secure_listener(folder, secure))
    broker.secure = secure
    broker.start()
    yield broker
    broker.stop()


def secure_listener(folder, secure):
    key, both = secure.key, folder / "both.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        ["openssl", *request.split(), "-keyout", key, "-out", secure.ca],
        check=True,
        capture_output=True,
    )
    both.write_text(key.read_text() + secure.ca.read_text())
    login = "org.apache.kafka.common.security.plain.PlainLoginModule required"
    oauth = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"
    oauth += ' unsecuredLoginStringClaim_sub="broker";'
    return [
        f"listeners+=SASL_SSL://{secure.address}",
        f"advertised.listeners+=SASL_SSL://{secure.address}",
        "listener.security.protocol.map+=SASL_SSL:SASL_SSL",
        "sasl.enabled.mechanisms=PLAIN,OAUTHBEARER",
        f"listener.name.sasl_ssl.oauthbearer.sasl.jaas.config={oauth}",
        "connections.max.reauth.ms=3600000",  # with this, a session ends when its token does
        f'listener.name.sasl_ssl.plain.sasl.jaas.config={login} user_karma="{secure.password}";',
        "ssl.keystore.type=PEM",
        f"ssl.keystore.location={both}",
        "ssl.truststore.type=PEM",
        f"ssl.truststore.location={secure.ca}",
        "listener.name.sasl_ssl.ssl.client.auth=required",
    ]


@pytest.fixture
def name():
    """A name of this test's own, for both its input topic and its group."""
    return f"t{uuid.uuid4().hex[:8]}"


@pytest.fixture
def webhook():
    """Its URL, and the ids of the alerts that it has had."""
    got = []
    with web_server(lambda _, body: (200, got.append(json.loads(body)["alert"]["id"]))) as url:
        yield url, got


@pytest.fixture
def start(tmp_path):
    """Start `serve` with just these arguments. Every copy is ended with the test."""
    copies = []

    def start(*arguments, env=None):
        copies.append(Copy(tmp_path / f"copy-{len(copies)}", arguments, env))
        return copies[-1]

    yield start
    for copy in copies:
        copy.kill()
        print(copy.log)


@pytest.fixture
def serve(broker, name, start):
    """Start a copy on this test's topic."""

    def serve(*arguments, group=name, env=None):
        where = ["--bootstrap-servers", broker.address, "--topic", name, "--group", group]
        return start(*where, "--session-timeout", 3, *arguments, env=env)

    return serve
