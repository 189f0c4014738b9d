"""From a bridge's condition to capacity, demand, fragility, risk and life cycle."""
