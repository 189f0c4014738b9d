"""Commands that update the model and locate damage."""

import typer

commands = typer.Typer()
