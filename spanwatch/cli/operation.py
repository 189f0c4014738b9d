"""Commands that run and feed the service."""

import typer

commands = typer.Typer()
