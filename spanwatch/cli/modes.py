"""Commands that identify modes and judge their trend."""

import typer

commands = typer.Typer()
