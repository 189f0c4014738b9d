"""Commands that read and describe records."""

import typer

commands = typer.Typer()
