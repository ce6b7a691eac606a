"""OFDM pilots, synchronisation and the channel response."""
