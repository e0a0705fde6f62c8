"""PostgreSQL as the store, which several machines can share."""

import re
from typing import Any

from sqlalchemy import Engine, ExceptionContext, create_engine, event
from sqlalchemy.exc import OperationalError

from ..core.config import Config
from ..core.errors import WardbeatError

try:
    import psycopg
    from psycopg.conninfo import conninfo_to_dict, make_conninfo
    from psycopg.types.string import StrDumperUnknown
except ImportError:
    raise WardbeatError(
        'PostgreSQL needs the cluster extra. Install wardbeat again, as ".[cluster]".'
    ) from None

# A machine that vanishes is given up within seconds, where the system would wait for hours.
_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "1",
    "tcp_user_timeout": "10000",
}
_FILES = ("sslrootcert", "sslcert", "sslkey", "passfile")
_READ_ONLY = "25006"
# With its usual method, most of the server's time would go into compressing checkpoints.
_COMPRESS_QUICKLY = (
    "SELECT set_config(name, 'lz4', false) FROM pg_settings "
    "WHERE name = 'default_toast_compression' AND 'lz4' = ANY(enumvals)"
)


class Server:
    """Making one opens nothing. Its name holds no password."""

    def __init__(self, config: Config) -> None:
        self._password = config.store.password
        self._parameters = {**_DEFAULTS, **_parse(config.store.url)}
        for name in _FILES:
            if self._parameters.get(name, "system") != "system":
                self._parameters[name] = str(config.folder / self._parameters[name])

    def __str__(self) -> str:
        host, port, name = (self._parameters.get(key, "") for key in ("host", "port", "dbname"))
        return f"postgresql://{host}{port and ':'}{port}/{name}"

    def is_up(self) -> bool:
        """Whether it takes connections at all, whatever it thinks of ours."""
        answer = psycopg.pq.PGconn.ping(make_conninfo(**self._parameters).encode())
        return answer == psycopg.pq.Ping.OK

    def make_engine(self, client: str) -> Engine:
        def connect() -> psycopg.Connection:
            parameters: dict[str, Any] = {**self._parameters, "application_name": client}
            if self._password:
                parameters["password"] = self._password.read()
            connection = psycopg.connect(**{**parameters, "client_encoding": "utf8"})
            connection.adapters.register_dumper(str, _TextDumper)
            # A command that is suspended in its terminal must not keep its locks for ever.
            connection.execute("SET idle_in_transaction_session_timeout = '30s'")
            connection.execute(_COMPRESS_QUICKLY)
            connection.commit()
            return connection

        engine = create_engine(
            "postgresql+psycopg://", creator=connect, hide_parameters=True, max_overflow=-1
        )
        event.listen(engine, "handle_error", _as_passing)
        return engine


class _TextDumper(StrDumperUnknown):
    """PostgreSQL's text cannot hold NUL or half a surrogate pair, but a feed can send them."""

    def dump(self, obj: str) -> bytes:
        return obj.replace("\0", "\N{SYMBOL FOR NULL}").encode(errors="backslashreplace")


def _as_passing(context: ExceptionContext) -> Exception | None:
    """Callers wait out an `OperationalError`. A lost session or a failover must be one too."""
    error = context.original_exception
    if not isinstance(error, psycopg.Error):
        return None  # Ctrl-C also counts as a disconnect.
    if error.sqlstate == _READ_ONLY:
        context.is_disconnect = True
    return OperationalError(None, None, error) if context.is_disconnect else None


def _parse(url: str) -> dict[str, str]:
    try:
        parsed = conninfo_to_dict(re.sub(r"^[\w+]+://", "postgresql://", url))
        parameters = {name: str(value) for name, value in parsed.items()}
    except (psycopg.Error, ValueError):
        parameters = None  # The parser's own words would quote the password.
    # An @ or / in a password puts a part of it where the host or the database should be.
    if parameters is None or "@" in parameters.get("host", "") + parameters.get("dbname", ""):
        raise WardbeatError(
            'Cannot read store.url. Write it like "postgresql://USER@HOST:5432/DATABASE", and '
            'give the password as store.password = { env = "NAME" }.'
        )
    return parameters
