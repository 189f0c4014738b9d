"""Commands that export, back up and restore stored data."""

import typer

commands = typer.Typer()
