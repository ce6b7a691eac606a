"""Propagation: paths from geometry, in the near and the far field."""
