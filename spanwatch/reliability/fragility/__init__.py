"""The chance of failure at a given shaking, for a pier and for the bridge."""
