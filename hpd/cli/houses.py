"""Houses."""

import typer

app = typer.Typer()
