"""TLS settings that the adapters share."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wardbeat.engine import ConfigPath, Secret, Settings, WardbeatError


class ServerTls(Settings):
    cert_file: ConfigPath
    key_file: ConfigPath | None = None
    key_password: Secret | None = None
    client_ca_file: ConfigPath | None = None
    """If set, every client must show a certificate that this authority signed."""

    def context(self) -> ssl.SSLContext:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        _load_identity(context, self.cert_file, self.key_file, self.key_password)
        if self.client_ca_file:
            with _reading(self.client_ca_file):
                context.load_verify_locations(self.client_ca_file)
            context.verify_mode = ssl.CERT_REQUIRED
        return context


class ClientTls(Settings):
    ca_file: ConfigPath | None = None
    """A private authority to trust in place of the system's."""
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    key_password: Secret | None = None

    def context(self) -> ssl.SSLContext:
        with _reading(self.ca_file):
            context = ssl.create_default_context(cafile=self.ca_file)
        if self.cert_file:
            _load_identity(context, self.cert_file, self.key_file, self.key_password)
        return context


def _load_identity(
    context: ssl.SSLContext, cert_file: Path, key_file: Path | None, password: Secret | None
) -> None:
    # An empty password keeps OpenSSL from prompting on a terminal that nobody watches.
    with _reading(cert_file, key_file):
        context.load_cert_chain(cert_file, key_file, password.read() if password else "")


@contextmanager
def _reading(*paths: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        names = " and ".join(str(path) for path in paths if path)
        raise WardbeatError(
            f"Cannot load {names}: {error.strerror or error}. TLS needs readable PEM files, a key "
            "that fits its certificate, and key_password if the key is encrypted."
        ) from None
