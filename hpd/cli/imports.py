"""Load history from files."""

import typer

app = typer.Typer()
