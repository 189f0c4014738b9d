"""Modes to a posterior of the model's parameters, and to damaged segments."""

from spanwatch.updating.damage.localisation import Localisation, locate
from spanwatch.updating.inference import update
from spanwatch.updating.result import Update

__all__ = ["Localisation", "Update", "locate", "update"]
