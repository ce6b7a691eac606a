"""Fisher information, and the Cramér-Rao bounds that follow from it."""

from radiotrack.estimation.paths.fisher import cramer_rao_bound, fisher_information

__all__ = ["cramer_rao_bound", "fisher_information"]
