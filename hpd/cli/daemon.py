"""Run the daemon."""

import typer

app = typer.Typer()
