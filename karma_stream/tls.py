"""TLS contexts from the `--tls` options."""

import ssl
from pathlib import Path

from karma_stream.errors import SettingError


def trusting(ca: Path | None, only: bool = False) -> ssl.SSLContext:
    """A context that trusts the certificates in `ca`, and unless `only` the system's too."""
    try:
        context = ssl.create_default_context(cafile=ca if only else None)
        if ca and not only:
            context.load_verify_locations(ca)
    except OSError as error:
        raise SettingError(f"--tls-ca {ca}: {error.strerror or error}") from None
    return context


def with_certificate(
    context: ssl.SSLContext, cert: Path | None, key: Path | None, password: str | None
) -> ssl.SSLContext:
    """The same context, which now presents this client certificate if there is one."""
    if key and not cert:
        raise SettingError("--tls-key needs --tls-cert")
    try:
        if cert:
            # An empty password stops OpenSSL from asking for one on the terminal.
            context.load_cert_chain(cert, key, password or "")
    except OSError as error:
        raise SettingError(
            f"--tls-cert {cert} and its key cannot be used: {error.strerror or error}"
        ) from None
    return context
