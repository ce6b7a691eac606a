"""A room's multipath about a beam: its level and its delay, as learnt from what the fits leave.

The data of a fit have the covariance ``C(θ)``, where ``θ`` holds the logarithms of the two. With
``P = C⁻¹ − C⁻¹ J (Jᴴ C⁻¹ J)⁻¹ Jᴴ C⁻¹``, which takes the fitted parameters out, and ``α = P r`` of
the residual, the restricted likelihood (Patterson and Thompson) has the score
``αᴴ ∂C α − tr(P ∂C)`` and the information ``tr(P ∂C P ∂C)``. Each fit takes one step of Fisher's
scoring.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from radiotrack.types import Complexes, Floats

STEP = math.log(2) / 4
"""Of either logarithm: that of the finite differences, and of the grid that delays are kept on."""
_MOST_INFORMATION = 100.0
"""A room changes as people come and go, so it is never known to better than 10%."""
_LOUDEST, _LONGEST_S = 0.1, 200e-9
"""No beam can be followed in more multipath, and no room of a lab's size rings for longer."""
_QUIETEST = 10**-2.2
"""That of bare walls. The floor's and the ceiling's paths move a fit and leave little residual, so
a residual cannot show a room to be quieter. A setting can say that it is."""


class Room(NamedTuple):
    """What is believed of the multipath that a surface sends by way of the room.

    Attributes:
        logarithms: ``[2]`` of its power over that of a steered beam, and of its mean delay.
        information: ``[2, 2]`` about those.
    """

    logarithms: Floats
    information: Floats

    @classmethod
    def of(cls, level: float, delay_s: float) -> "Room":
        """Where the learning starts. Either may be off by a factor of two."""
        return cls(np.log([max(level, 1e-9), delay_s]), np.eye(2) / math.log(2) ** 2)

    @property
    def level(self) -> float:
        """The power of the multipath over that of a steered beam."""
        return math.exp(self.logarithms[0])

    @property
    def is_settled(self) -> bool:
        """Whether it is known to 20%, and needs to be looked at only now and then."""
        return bool(self.information.diagonal().min() > _MOST_INFORMATION / 4)

    def delay_s(self, steps: int = 0) -> float:
        """The nearest on the grid, or one that is some steps longer."""
        return math.exp(STEP * (round(self.logarithms[1] / STEP) + steps))

    def after(
        self,
        jacobian: Floats | Complexes,
        residual: Floats | Complexes,
        covariances: Sequence[Floats | Complexes],
        novelty: float,
    ) -> "Room":
        """With the evidence of one fit.

        Args:
            jacobian: ``[row, parameter]``.
            residual: ``[row]``.
            covariances: ``[row, row]`` as believed, then with each logarithm a ``STEP`` greater.
            novelty: The share of the multipath that is new since the last fit.
        """
        believed, *stepped = covariances
        whitener = solve_triangular(np.linalg.cholesky(believed), np.eye(len(believed)), lower=True)
        fitted = np.linalg.qr(whitener @ jacobian)[0]
        whitener -= fitted @ (fitted.conj().T @ whitener)
        left = whitener @ residual
        changes = whitener @ (np.array(stepped) - believed) @ whitener.conj().T / math.expm1(STEP)
        weight = novelty * (1.0 if np.iscomplexobj(believed) else 0.5)
        score = weight * (changes @ left @ left.conj() - np.trace(changes, axis1=1, axis2=2)).real
        flat = changes.reshape(2, -1)
        information = self.information + weight * (flat @ flat.conj().T).real
        step = np.linalg.solve(information, score)
        step /= max(1.0, np.abs(step).max() / math.log(2))  # one fit may be an outlier
        logarithms = np.minimum(self.logarithms + step, np.log([_LOUDEST, _LONGEST_S]))
        logarithms[0] = max(logarithms[0], min(self.logarithms[0], math.log(_QUIETEST)))
        kept = min(1.0, _MOST_INFORMATION / np.linalg.eigvalsh(information)[0])
        return Room(logarithms, kept * information)
