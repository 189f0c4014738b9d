"""Dashboards, alert rules and their data source, written to files or pushed to a server."""
