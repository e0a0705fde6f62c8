"""`wardbeat fhir`: keys for SMART Backend Services."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wardbeat.engine import WardbeatError

app = typer.Typer(help="Make keys for SMART Backend Services.", no_args_is_help=True)


class Algorithm(StrEnum):
    RS384 = "RS384"
    ES384 = "ES384"


@app.command()
def keygen(
    key_file: Annotated[Path, typer.Argument(help="Where to write the private key.")],
    algorithm: Annotated[Algorithm, typer.Option(case_sensitive=False)] = Algorithm.RS384,
) -> None:
    """Make a private key, and print the public JWKS to register with the EHR."""
    from .keys import SigningKey

    try:
        SigningKey.generate(algorithm).save(key_file)
    except OSError as error:
        raise WardbeatError(
            f"Cannot write {key_file}: {error.strerror}. Name a new file in a folder that exists."
        ) from None
    jwks([key_file])
    quoted_path = json.dumps(str(key_file.resolve()), ensure_ascii=False)
    typer.echo(
        f"Wrote {key_file}. Register the JWKS with the EHR, then add to the sink:\n"
        f'smart = {{ client_id = "...", key = {{ file = {quoted_path} }} }}',
        err=True,
    )


@app.command()
def jwks(key_files: Annotated[list[Path], typer.Argument(help="Private keys in PEM.")]) -> None:
    """Print the public JWKS of keys. To rotate, register the old and the new one together."""
    from wardbeat.engine import Secret

    from .keys import SigningKey

    keys = [SigningKey.from_pem(Secret(file=path).read()).public_jwk() for path in key_files]
    typer.echo(json.dumps({"keys": keys}, indent=2))
