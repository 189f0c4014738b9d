"""Grafana provisioning, the status page and API, reports and notifications."""
