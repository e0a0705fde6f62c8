"""The `[journal]` table."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from wardbeat.adapters.common.tls import ClientTls
from wardbeat.engine import Secret, Settings

_SERVER = re.compile(r"(nats|tls)://([\w.-]+|\[[0-9a-fA-F:.]+\])(:(?P<port>\d{1,5}))?")


class JetStreamSettings(Settings):
    servers: list[str] = Field(min_length=1)
    stream: str = Field("wardbeat", pattern=r"^[A-Za-z0-9_-]{1,64}$")
    replicas: int = Field(3, ge=1, le=5)
    """Servers that keep each message. It counts only when the stream is made."""
    user: str | None = None
    password: Secret | None = None
    token: Secret | None = None
    tls: ClientTls | None = None
    timeout_s: float = Field(15, ge=1, le=30)
    """How long a call is tried again. The default outlasts the election of a new leader."""

    @field_validator("servers")
    @classmethod
    def _plain_addresses(cls, servers: list[str]) -> list[str]:
        for server in servers:
            if not (match := _SERVER.fullmatch(server)) or int(match["port"] or 0) > 65535:
                raise ValueError(
                    'write each like "nats://HOST:4222" or "tls://HOST:4222", and give '
                    "credentials as user and password, or as token"
                )
        return servers

    @model_validator(mode="after")
    def _one_stream_for_all(self) -> Self:
        # Servers that form no cluster would each make a stream. They refuse to keep two copies.
        if self.replicas == 1 and len(self.servers) > 1:
            raise ValueError("with replicas = 1, name only one server")
        return self

    @model_validator(mode="after")
    def _one_way_to_sign_in(self) -> Self:
        if (self.user is None) != (self.password is None) or (self.user and self.token):
            raise ValueError("give both user and password, or a token alone")
        return self
