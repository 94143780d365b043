"""Study."""

import typer

app = typer.Typer()
