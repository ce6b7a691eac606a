"""Radio profiles and Pluto boot settings."""
