"""The command for remaining life and repair decisions."""

import typer

commands = typer.Typer()
