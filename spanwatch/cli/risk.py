"""Commands for strength, fragility and reliability."""

import typer

commands = typer.Typer()
