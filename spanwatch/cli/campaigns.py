"""The command that runs nonlinear campaigns."""

import typer

commands = typer.Typer()
