"""From modes to a posterior and damaged segments."""
