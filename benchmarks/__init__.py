"""Timings beside the peers and the machine's floor. Run them with ``make bench``."""
