"""Position, velocity and orientation from satellites in low orbit and active surfaces.

After Zheng, Liu and Al-Naffouri, "LEO- and RIS-Empowered User Tracking: A Riemannian Manifold
Approach".
"""

from radiotrack.systems.leo.system import Leo

__all__ = ["Leo"]
