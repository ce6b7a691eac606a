"""One table of how good the product is, and of how a change moved it. It runs from a checkout."""
