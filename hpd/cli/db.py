"""Care for the database."""

import typer

app = typer.Typer()
