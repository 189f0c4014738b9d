"""What an earthquake did to each pier: its drift, its period and its damage."""
