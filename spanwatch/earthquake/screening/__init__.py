"""Find out what a record can be trusted to show, before anything is measured on it."""

from spanwatch.earthquake.screening.screen import Screened, screen

__all__ = ["Screened", "screen"]
