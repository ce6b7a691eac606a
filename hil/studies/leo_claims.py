"""What Zheng, Liu and Al-Naffouri say, by the part of the ``leo`` study that tests it.

"With ε" is the paper's own covariance, and "with floors" is ours.
"""

from functools import partial
from typing import Any

from hil.studies.claims import Claim, Figure, alike, cell, higher, lower, ratio

_POSITION, _ORIENTATION = "rmse_m", "orientation_rmse_deg"
_QUANTITIES = {"position": _POSITION, "orientation": _ORIENTATION}
_EPSILON: dict[str, Any] = {"belief": "published"}
_COVARIANCES = {"with ε": _EPSILON, "with floors": {}}
_TOWN = "suburban and urban"


def _rmse(stretch: str, column: str = _POSITION, /, **case: Any) -> Figure:
    return cell(column, stretch=stretch, **case)


_town = partial(_rmse, _TOWN)
_BELIEFS = [
    *(
        Claim(
            f"The surfaces cut the position error tenfold, {name}",
            "RMSE in the urban stretch over that in sight of the surfaces",
            ratio(_rmse("urban", **case), _rmse("surfaces", **case)),
            above=10,
        )
        for name, case in _COVARIANCES.items()
    ),
    *(
        lower(
            f"Its covariance beats the identity {where}, with ε",
            "ratio of position RMSEs",
            _rmse(stretch, **_EPSILON),
            _rmse(stretch, belief="identity"),
        )
        for stretch, where in ((_TOWN, "before the surfaces"), ("surfaces", "in sight of them"))
    ),
    *(
        Claim(
            f"Its covariance comes near the true one, {name}",
            "ratio of position RMSEs, in sight of the surfaces",
            ratio(_rmse("surfaces", **case), _rmse("surfaces", belief="oracle")),
            below=1.25,
        )
        for name, case in _COVARIANCES.items()
    ),
    *(
        higher(
            f"The {quantity} error grows from rural to urban, with ε",
            "urban RMSE over rural, from the true start as in the paper",
            _rmse("urban", column, start="oracle start"),
            _rmse("rural", column, start="oracle start"),
        )
        for quantity, column in _QUANTITIES.items()
    ),
]
_MANIFOLD = [
    lower(
        f"The manifold UKF beats the Euclidean one in {quantity}, {name}",
        f"ratio of RMSEs, {_TOWN}",
        _town(column, **case),
        _town(column, filter="Euclidean UKF", **case),
    )
    for name, case in _COVARIANCES.items()
    for quantity, column in _QUANTITIES.items()
]
_FILTERS = [
    *(
        lower(
            f"With ε it beats the {name} that takes the identity",
            f"ratio of position RMSEs, {_TOWN}",
            _town(**_EPSILON),
            _town(filter=f"{name}, identity"),
        )
        for name in ("EKF", "LKF", "6D EKF", "6D LKF")
    ),
    *(
        lower(
            f"It beats the {name}, both with floors",
            f"ratio of position RMSEs, {_TOWN}",
            _town(),
            _town(filter=name),
        )
        for name in ("EKF", "6D UKF")
    ),
]


def _noisy(column: str, **case: float) -> Figure:
    usual = {"subcarriers": 3000, "acceleration_noise": 0.1, "turn_noise_deg": 1}
    return cell(column, **usual | case)


def _raising(sensor: str, moved: str, measure: str, **case: float) -> list[Claim]:
    """That a sensor's noise raises one error and leaves the other."""
    return [
        (higher if quantity == moved else alike)(
            f"{sensor} noise {'raises' if quantity == moved else 'leaves'} the {quantity} error",
            measure,
            _noisy(column, **case),
            _noisy(column),
        )
        for quantity, column in _QUANTITIES.items()
    ]


_NOISE = [
    *_raising("Acceleration", "position", "RMSE at 0.7 over 0.1 m/s²", acceleration_noise=0.7),
    *_raising("Rotation", "orientation", "RMSE at 4° over 1°", turn_noise_deg=4),
    lower(
        "More subcarriers help",
        "position RMSE with 3000 over 300",
        _noisy(_POSITION),
        _noisy(_POSITION, subcarriers=300),
    ),
]


def _departure(**case: Any) -> Figure:
    return cell("bound_deg", **{"surroundings": "urban", "satellites": 5, "slots": 32} | case)


_OVERHEAD = [
    lower(f"A surface's AoD has a lower CRB {text}", measure, _departure(**a), _departure(**b))
    for text, measure, a, b in (
        ("with more transmissions", "64 over 8", {"slots": 64}, {"slots": 8}),
        ("with more satellites", "five over one", {}, {"satellites": 1}),
        ("in open country", "rural over urban", {"surroundings": "rural"}, {}),
    )
]
_CONFIGURATIONS = [
    lower(text, f"position RMSE with {measure}", _rmse(stretch, **one), _rmse(stretch, **other))
    for text, measure, stretch, one, other in (
        ("More satellites help", "three over one", "all", {"satellites": 3}, {"satellites": 1}),
        ("More power helps", "50 over 30 dBm", "all", {}, {"power_dbm": 30}),
        ("More surfaces help", "two over none", "surfaces", {}, {"surfaces": 0}),
        (
            "More supply for the surfaces helps",
            "20 over −10 dBm",
            "surfaces",
            {"supply_dbm": 20},
            {"supply_dbm": -10},
        ),
    )
]
CLAIMS = {
    "steering": [
        lower(
            "Steered beams beat random ones",
            f"ratio of position RMSEs, {_TOWN}",
            _town(beams="steered"),
            _town(),
        )
    ],
    "beliefs": _BELIEFS,
    "filters": _FILTERS,
    "manifold": _MANIFOLD,
    "noise": _NOISE,
    "overhead": _OVERHEAD,
    "configurations": _CONFIGURATIONS,
}
