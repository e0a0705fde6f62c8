"""`wardbeat users`."""

import sys
from typing import Annotated, TypeAlias

import typer

from .. import admin
from .common import actor, group, parse_duration_s, print_rows, reading, writing
from .options import ConfigOption, JsonOption

cli = group("Users of the console and the API, with their roles, wards, passwords and tokens.")

_Role: TypeAlias = Annotated[str, typer.Option(help="viewer, clinician, admin or feed.")]
_Wards: TypeAlias = Annotated[
    list[str] | None, typer.Option("--ward", help="Repeat for more. Default: every ward.")
]


@cli.command()
def add(name: str, role: _Role, wards: _Wards = None, config: ConfigOption = None) -> None:
    """Add a user, who can do nothing until given a password or a token."""
    with writing(config, missing="create") as session:
        admin.access.save_user(session, actor(), name, role, wards or [], new=True)
    print(f"Added {name}. Next: `wardbeat users password {name}` or `wardbeat users token {name}`.")


@cli.command("set")
def set_(name: str, role: _Role, wards: _Wards = None, config: ConfigOption = None) -> None:
    """Replace a user's role and wards."""
    with writing(config) as session:
        admin.access.save_user(session, actor(), name, role, wards or [], new=False)
    print(f"{name} is now {role} on {', '.join(wards or ['every ward'])}.")


@cli.command("list")
def list_(config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """List the users."""
    with reading(config, missing="empty") as session:
        users = admin.access.list_users(session)
    rows = [
        {**user, "wards": user["wards"] or (None if as_json else "every ward")} for user in users
    ]
    print_rows(rows, as_json, "No users. Add one with `wardbeat users add`.")


@cli.command()
def password(name: str, config: ConfigOption = None) -> None:
    """Set a password, from a prompt or standard input, and revoke the user's tokens."""
    with reading(config) as session:
        admin.access.get_user(session, name)
    if sys.stdin.isatty():
        typed = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        typed = sys.stdin.readline().rstrip("\r\n")
    password_hash = admin.access.hash_password(typed)
    with writing(config) as session:
        admin.access.set_password(session, actor(), name, password_hash)
    print(f"Set the password of {name}.")


@cli.command()
def token(
    name: str,
    lifetime: Annotated[
        str | None, typer.Option("--for", help="Such as 90d. Default: no end.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Print a new API token. It cannot be shown again."""
    with writing(config) as session:
        lifetime_s = parse_duration_s(lifetime) if lifetime else None
        made = admin.access.add_token(session, actor(), name, lifetime_s)
    print(made)


@cli.command()
def revoke(name: str, config: ConfigOption = None) -> None:
    """Revoke all of a user's tokens and sign-ins."""
    with writing(config) as session:
        count = admin.access.revoke_tokens(session, actor(), name)
    print(f"Revoked {count} tokens.")


@cli.command()
def remove(name: str, config: ConfigOption = None) -> None:
    """Remove a user."""
    with writing(config) as session:
        admin.access.remove_user(session, actor(), name)
    print(f"Removed {name}.")
