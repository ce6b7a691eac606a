"""The direction from a surface, by what a receiver measures under each of its profiles."""
