"""Several vehicles that each carry a surface, between one transmitter and single-antenna receivers.

After a paper on the localisation and tracking of users that carry a RIS.
"""

from radiotrack.systems.vehicles.system import Vehicles

__all__ = ["Vehicles"]
