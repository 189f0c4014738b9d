"""Commands that record what an engineer found, did or decided."""

import typer

commands = typer.Typer()
