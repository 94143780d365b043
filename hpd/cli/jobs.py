"""The nightly jobs, by hand."""

import typer

app = typer.Typer()
