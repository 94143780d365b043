"""Write, test and seed an installation."""

import typer

app = typer.Typer()
