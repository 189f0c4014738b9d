"""Commands for system reliability and code calibration."""

import typer

commands = typer.Typer()
