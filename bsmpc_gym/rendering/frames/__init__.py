"""What is drawn of each moment of an episode. Nothing here loads pygame."""
