"""From what monitoring and inspection have found to the state of each pier."""
