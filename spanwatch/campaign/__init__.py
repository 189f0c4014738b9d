"""From many nonlinear runs to a bridge's own fragility."""
