"""Where stiffness has been lost, how much, and how sure that is."""
