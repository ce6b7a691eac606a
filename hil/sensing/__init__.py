"""What moves between radios at rest, from a capture of any length."""
