"""Mathematics that knows no bridge: samplers, regression, filters, oscillators."""
