"""Backtests."""

import typer

app = typer.Typer()
