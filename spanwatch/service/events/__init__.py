"""The service's handling of earthquakes and impacts, from the first stir to the last revision."""
