"""What chooses the profiles and the beams of an epoch."""
