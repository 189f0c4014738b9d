"""Commands that set up a bridge and a site."""

import typer

commands = typer.Typer()
