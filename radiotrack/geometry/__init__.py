"""Manifolds, antenna arrays and orbits."""
