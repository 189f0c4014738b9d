"""File formats, recognised by their content: one module for each."""

from spanwatch.ingest.formats.recognition import read_sources

__all__ = ["read_sources"]
