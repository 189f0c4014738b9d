"""Commands that show results: status, reports and Grafana."""

import typer

commands = typer.Typer()
