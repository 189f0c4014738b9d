"""MQTT payloads to checked packets: one module for each layout."""

from spanwatch.ingest.decoders.binary import encode_binary
from spanwatch.ingest.decoders.block import PacketError
from spanwatch.ingest.decoders.native import encode_json
from spanwatch.ingest.decoders.router import Router

__all__ = ["PacketError", "Router", "encode_binary", "encode_json"]
