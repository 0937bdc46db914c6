"""`metrology token`."""

from typing import Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Db, Json, Panel

group = typer.Typer(help="Manage the tokens with which programs use the API.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="token", rich_help_panel=Panel.OPERATE)


@group.command()
def create(
    user: Annotated[str, typer.Argument(metavar="USER", help="Whose role and name it carries.")],
    label: Annotated[str, typer.Option(help="What it is for.")] = "",
    expires: Annotated[
        str | None, typer.Option(metavar="TIME", help="When it stops working.")
    ] = None,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Print a new token. It is shown only this once."""
    from metrology.services.access.accounts import create_token

    with options.database(db) as database:
        signature = options.signature(author)
        result = create_token(database, user, label, signature, options.optional_time(expires))
    output.report(result, as_json, lambda new: output.say(new.token))


@group.command()
def revoke(
    number: Annotated[int, typer.Argument(metavar="ID", help="Its number in `token list`.")],
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Stop a token from working."""
    from metrology.services.access.accounts import revoke_token

    with options.database(db) as database:
        result = revoke_token(database, number, options.signature(author))
    output.report(result, as_json, lambda token: output.say(f"Token {token.id} is revoked."))


@group.command("list")
def list_(db: Db = None, as_json: Json = False) -> None:
    """List the tokens."""
    from metrology.services.access.accounts import Token, list_tokens
    from metrology.services.views import Page

    def show(page: Page[Token]) -> None:
        output.show_table(
            ("ID", "User", "Label", "Created", "Expires", "Revoked"),
            ((t.id, t.user, t.label, t.created_at, t.expires_at, t.revoked_at) for t in page.items),
        )

    with options.database(db) as database:
        output.report(Page[Token].of(list_tokens(database)), as_json, show)
