"""The drift and shear that a pier can take."""

from spanwatch.reliability.capacity.pier import PierCapacity, capacity_model, pier_capacity

__all__ = ["PierCapacity", "capacity_model", "pier_capacity"]
