"""Reconfigurable surfaces: their model, codebooks, codes and profile design."""
