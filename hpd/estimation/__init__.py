"""What readings tell of a house: its state, its parameters, and which sensors to trust."""
