"""Look at what happened."""

import typer

app = typer.Typer()
