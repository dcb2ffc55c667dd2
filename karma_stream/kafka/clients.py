"""kafka-python's clients, set up for exactly-once work and kept from hanging."""

from __future__ import annotations

import logging
import threading
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from kafka.net.compat import KafkaNetClient

from karma_stream.errors import KarmaError
from karma_stream.kafka.connection import Connection

T = TypeVar("T")

TIMEOUT = 30
TRANSACTION_TIMEOUT = 60

# Trying again cannot cure these.
_REFUSALS = (
    errors.AuthorizationError,
    errors.SaslAuthenticationFailedError,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
    errors.UnsupportedVersionError,
    errors.UnsupportedCodecError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTopicError,
    errors.PolicyViolationError,
    errors.InconsistentGroupProtocolError,
)


class ServiceError(KarmaError):
    """Kafka refuses the service, or holds state that it cannot use."""


def admin(connection: Connection) -> KafkaAdminClient:
    """Connect an admin client."""
    return _connect(KafkaAdminClient, connection, request_timeout_ms=TIMEOUT * 1000)


def consumer(connection: Connection, **config: Any) -> KafkaConsumer:
    """Connect a consumer that sees only committed messages and never skips silently."""
    defaults = {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "metrics_enabled": False,
        "metadata_max_age_ms": 10_000,
        "fetch_max_bytes": 16 << 20,
        "max_partition_fetch_bytes": 4 << 20,
        "max_poll_records": 5_000,
    }
    return _connect(KafkaConsumer, connection, **defaults | config)


def member(connection: Connection, group: str, session: float, **config: Any) -> KafkaConsumer:
    """Connect a consumer that will join a group."""
    return consumer(
        connection,
        group_id=group,
        session_timeout_ms=int(session * 1000),
        heartbeat_interval_ms=int(min(session / 4, 1) * 1000),
        # Heartbeats run on their own thread, so a long refit or restore evicts nobody.
        max_poll_interval_ms=3_600_000,
        # Partitions stay where their state is already in memory.
        partition_assignment_strategy=[StickyPartitionAssignor],
        **config,
    )


def producer(connection: Connection, batch_size: int, **config: Any) -> KafkaProducer:
    """Connect an idempotent producer.

    One batch a partition is in flight at a time, so batches should be as large as topics allow.
    """
    defaults = {
        "batch_size": batch_size,
        "metrics_enabled": False,
        "linger_ms": 20,
        # The client sleeps this long whenever the last transaction is still being completed.
        "retry_backoff_ms": 10,
        "max_block_ms": TIMEOUT * 1000,
    }
    return _connect(KafkaProducer, connection, **defaults | config)


def within(seconds: float, call: Callable[[], T]) -> T:
    """Return `call()`, or abandon it after `seconds`. Transactions have no timeout of their own."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(call())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        return result.result(seconds)
    except TimeoutError:
        raise errors.KafkaTimeoutError(f"no answer in {seconds:g} s") from None


def close(client: Any) -> None:
    """Close a client soon, whatever state it or the broker is in."""
    with suppress(Exception):
        if isinstance(client, KafkaProducer):
            with suppress(errors.KafkaError):
                within(3, lambda: client.close(timeout=1))
            # `close` gives up without stopping this thread when messages are still pending.
            client._sender.force_close()
        elif isinstance(client, KafkaConsumer):
            within(3, lambda: client.close(autocommit=False, timeout_ms=2_000))
        elif client is not None:
            within(3, client.close)


@contextmanager
def closing(client: T) -> Iterator[T]:
    """Close a client on the way out."""
    try:
        yield client
    finally:
        close(client)


def check_curable(error: errors.KafkaError) -> None:
    """Raise `ServiceError` if trying again cannot help."""
    for cause in (error, *error.args):
        if isinstance(cause, _REFUSALS):
            raise ServiceError(f"Kafka refused: {cause}") from None


def explain(error: Exception) -> str:
    """An error in words. One of ours that wraps the client's gives the place and then the cause."""
    if any(isinstance(cause, errors.ProducerFencedError) for cause in (error, *error.args)):
        return "another copy took this work over"
    return ": ".join(map(str, error.args)) if type(error) is errors.KafkaError else str(error)


@contextmanager
def no_retries() -> Iterator[None]:
    """Turn Kafka's errors into ours, for commands that run once."""
    try:
        yield
    except errors.KafkaError as error:
        check_curable(error)
        raise ServiceError(explain(error)) from None


class _Failures(logging.Handler):
    """Collects why connections failed, which the client logs but does not raise."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.errors: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.errors += [arg for arg in record.args or () if isinstance(arg, Exception)]


def _connect(kind: Callable[..., T], connection: Connection, **config: Any) -> T:
    networks = []

    def network(**arguments: Any) -> KafkaNetClient:
        networks.append(KafkaNetClient(**arguments))
        # The clients ignore their own option for this, and would make a deleted topic again.
        networks[-1].cluster.config["allow_auto_create_topics"] = False
        _read_before_hanging_up(networks[-1]._manager)
        _reconnect_if_renewal_fails(networks[-1]._manager)
        return networks[-1]

    _check_token(connection)
    failures, logger = _Failures(), logging.getLogger("kafka.net.manager")
    logger.addHandler(failures)
    try:
        return kind(**connection.config, **config, kafka_client=network)
    except errors.KafkaError as error:
        # A constructor that fails leaves its thread and sockets behind.
        for each in networks:
            close(each)
        raise _explain(connection, failures.errors or [error]) from None
    finally:
        logger.removeHandler(failures)


def _read_before_hanging_up(manager: Any) -> None:
    """The client drops bytes that it reads together with the end of the connection.

    A broker hangs up as soon as it has refused a login, which would then look like an outage.
    """
    build = manager._build_transport

    async def build_transport(*arguments: Any, **keywords: Any) -> Any:
        transport = await build(*arguments, **keywords)
        transport._sock_recv = partial(_data_first, transport._sock_recv)
        return transport

    manager._build_transport = build_transport


def _data_first(receive: Callable[[], tuple[bytes, Any]]) -> tuple[bytes, Any]:
    """The next read finds the end of the connection again."""
    data, error = receive()
    return data, None if data else error


def _reconnect_if_renewal_fails(manager: Any) -> None:
    """Make a refused re-authentication a lost connection, which the client opens again.

    A broker refuses one whose principal has changed, as that of an assumed role does, though a new
    login would work. If the new login is refused too, that is raised as usual.
    """
    connect = manager._connect

    async def connect_renewing(node: Any, connection: Any, *more: Any, **keywords: Any) -> Any:
        connection._reauth._do_reauth = partial(_renew, connection._reauth._do_reauth)
        return await connect(node, connection, *more, **keywords)

    manager._connect = connect_renewing


async def _renew(reauthenticate: Callable[[], Awaitable[None]]) -> None:
    try:
        await reauthenticate()
    except errors.SaslAuthenticationFailedError as error:
        raise errors.KafkaConnectionError(f"the login could not be renewed: {error}") from None


def _check_token(connection: Connection) -> None:
    """Within a client, a token that cannot be had would look like a broker that is down."""
    try:
        if tokens := connection.config.get("sasl_oauth_token_provider"):
            tokens.token()
    except errors.SaslAuthenticationFailedError as error:
        raise ServiceError(f"cannot log in: {error.args[0]}") from None


def _explain(connection: Connection, failures: list[Exception]) -> Exception:
    servers = connection.bootstrap_servers
    for failure in failures:
        if isinstance(failure, _REFUSALS):
            return ServiceError(f"Kafka at {servers} refused the login: {failure}")
        if "CERTIFICATE_VERIFY_FAILED" in str(failure):
            return ServiceError(f"Kafka at {servers} is not trusted; see --tls-ca: {failure}")
    return errors.KafkaConnectionError(
        f"cannot reach {servers}; check the address, --tls and the login ({failures[0]})"
    )
