"""The drift and shear that an earthquake asks of a pier."""
