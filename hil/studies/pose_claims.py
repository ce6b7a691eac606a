"""What Xu et al. say, by the part of the ``pose`` study that tests it.

A "published" filter takes the paper's covariance of a snapshot.
"""

from functools import partial

from hil.studies.claims import Claim, alike, cell, higher, lower, ratio

_position, _rotation = partial(cell, "position_rmse_m"), partial(cell, "rotation_rmse_deg")
_FORMS = {"as published": "published ", "with our covariance": ""}

_POWER = [
    alike(
        "The intrinsic CRB fits the geodesic error",
        "bound over RMSE, at 18 dBm",
        cell("rotation_bound_deg", power_dbm=18),
        _rotation(power_dbm=18),
        within=0.2,
    ),
    Claim(
        "The constrained CRB fits it less well",
        "bound over RMSE, at 18 dBm",
        ratio(cell("constrained_bound_deg", power_dbm=18), _rotation(power_dbm=18)),
        above=1.2,
    ),
]
_FILTERS = [
    *(
        claim
        for name, form in _FORMS.items()
        for claim in (
            lower(
                f"Fusion beats the snapshot, {name}",
                "ratio of rotation RMSEs",
                _rotation(filter=f"{form}fusion"),
                _rotation(filter="snapshot"),
            ),
            lower(
                f"Fusion beats the error-state filter, {name}",
                "ratio of rotation RMSEs",
                _rotation(filter=f"{form}fusion"),
                _rotation(filter=f"{form}eskf"),
            ),
        )
    ),
    lower(
        "Fusion beats an Euler-angle EKF, both with our covariance",
        "ratio of rotation RMSEs",
        _rotation(filter="fusion"),
        _rotation(filter="ekf"),
    ),
    lower(
        "Our covariance beats the published one",
        "ratio of position RMSEs, by fusion",
        _position(filter="fusion"),
        _position(filter="published fusion"),
    ),
]
_ORIGIN = [
    higher(
        f"Errors grow far from the origin, {name}",
        "rotation RMSE of fusion, with the scene moved by 100 m over unmoved",
        _rotation(filter=f"{form}fusion", shift_m=100),
        _rotation(filter=f"{form}fusion", shift_m=0),
    )
    for name, form in _FORMS.items()
]
CLAIMS = {"power": _POWER, "filters": _FILTERS, "origin": _ORIGIN}
