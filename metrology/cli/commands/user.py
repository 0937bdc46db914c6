"""`metrology user`."""

import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Db, Json, Panel
from metrology.core.errors import InputError

if TYPE_CHECKING:
    from metrology.services.access.accounts import User

UserRole = Literal["viewer", "engineer", "admin"]
UserName = Annotated[str, typer.Argument(metavar="NAME")]

group = typer.Typer(help="Manage the users of the pages and the API.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="user", rich_help_panel=Panel.OPERATE)


@group.command()
def add(
    name: UserName,
    role: Annotated[
        UserRole, typer.Option(help="A viewer reads; an engineer also writes.")
    ] = "viewer",
    password: Annotated[
        bool,
        typer.Option(help="Ask for a password, or read it from a pipe. Without one, tokens only."),
    ] = True,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Add a user."""
    from metrology.services.access.accounts import add_user

    secret = _read_password() if password else None
    with options.database(db) as database:
        result = add_user(database, name, role, secret, options.signature(author))
    output.report(result, as_json, _show)


@group.command("set")
def set_(
    name: UserName,
    role: Annotated[UserRole | None, typer.Option(help="The new role.")] = None,
    password: Annotated[
        bool, typer.Option("--password", help="Ask for a new password, or read it from a pipe.")
    ] = False,
    disabled: Annotated[
        bool | None, typer.Option("--disable/--enable", help="A disabled user's tokens stop too.")
    ] = None,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Change a user's role, password or state."""
    from metrology.services.access.accounts import update_user

    secret = _read_password() if password else None
    with options.database(db) as database:
        result = update_user(database, name, options.signature(author), role, secret, disabled)
    output.report(result, as_json, _show)


@group.command("list")
def list_(db: Db = None, as_json: Json = False) -> None:
    """List the users."""
    from metrology.services.access.accounts import User, list_users
    from metrology.services.views import Page

    def show(page: Page[User]) -> None:
        rows = ((user.name, user.role, "disabled" if user.disabled else "") for user in page.items)
        output.show_table(("Name", "Role", "State"), rows)

    with options.database(db) as database:
        output.report(Page[User].of(list_users(database)), as_json, show)


def _read_password() -> str:
    """Never from the command line, where other users of the machine could see it."""
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    if line := sys.stdin.readline():
        return line.rstrip("\r\n")
    raise InputError("no password came on standard input", "pipe one in, or use --no-password")


def _show(user: "User") -> None:
    output.say(
        f"{user.name} has the role {user.role}{' and is disabled' if user.disabled else ''}."
    )
