"""Packets and files in, checked records out; the waveform archive."""
