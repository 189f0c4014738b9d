"""Commands that assess earthquakes."""

import typer

commands = typer.Typer()
