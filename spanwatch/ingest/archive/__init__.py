"""The waveform archive: every acknowledged sample, once, and what is still to be done with it."""

from spanwatch.ingest.archive.reader import ArchiveReader
from spanwatch.ingest.archive.tables import Stir, Stream, Window
from spanwatch.ingest.archive.writer import Archive

__all__ = ["Archive", "ArchiveReader", "Stir", "Stream", "Window"]
