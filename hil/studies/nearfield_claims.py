"""What Palmucci et al. say, by the part of the ``nearfield`` study that tests it."""

import math
from functools import partial
from typing import Any

from hil.studies.claims import Claim, alike, cell, higher, lower, ratio

OURS, BEST, EVEN = "ours", "oracle βOPT-AO", "oracle OPT-AO"
FOCUS, RATE = "oracle βFOCUS", "oracle ROPT"
TABLE = {  # mean, 90th and 99th percentile in metres, by method and Rice factor
    (BEST, 2): (0.38, 0.78, 2.17),
    (BEST, 5): (0.33, 0.69, 1.92),
    (BEST, 100): (0.29, 0.59, 1.58),
    (RATE, 5): (0.53, math.nan, math.nan),
    (FOCUS, 5): (0.79, math.nan, math.nan),
    (OURS, 5): (math.nan, math.nan, math.nan),
}
GAINS_DB = (12, 15, 18, 21)
HEADING_STD_DEG = 3.16
"""The most that the paper tries, √10."""

_NEAR = 0.25
_TAIL_RUNS = 50
"""The paper's filter loses a track now and then, and those runs make most of a mean or a tail."""
_mean, _rate = partial(cell, "mean_m"), partial(cell, "rate_bit_per_s_hz")


def _short(method: str) -> str:
    return method.removeprefix("oracle ")


def _of_all_runs(claim: Claim) -> Claim:
    return claim._replace(least_runs=_TAIL_RUNS)


def _lower_errors(
    text: str, measure: str, one: dict[str, Any], other: dict[str, Any]
) -> list[Claim]:
    """In the median run, and then in the mean of all runs."""
    median = partial(cell, "median_run_mean_m")
    return [
        lower(f"{text}, in the median run", measure, median(**one), median(**other)),
        _of_all_runs(lower(f"{text}, over all runs", measure, _mean(**one), _mean(**other))),
    ]


def _as_published(text: str, published_m: float, **case: object) -> Claim:
    low_m, high_m = (round(published_m * (1 + sign * _NEAR), 2) for sign in (-1, 1))
    return Claim(text, "mean error of all runs (m)", _mean(**case), low_m, high_m, _TAIL_RUNS)


_GAIN = [
    _as_published(f"βOPT-AO has its published mean with {e} dB", TABLE[BEST, 5][0], gain_db=e)
    for e in GAINS_DB
]
_TABLE = [
    *(
        _as_published(
            f"{_short(method)} has its published mean at a Rice factor of {rice}",
            figures[0],
            method=method,
            rice_factor=None if rice == 5 else rice,
        )
        for (method, rice), figures in TABLE.items()
        if method != OURS
    ),
    *_lower_errors(
        "A stronger line of sight lowers the error",
        "βOPT-AO's mean at a Rice factor of 100 over 2",
        {"rice_factor": 100},
        {"rice_factor": 2},
    ),
]
_STRATEGIES = [
    *(
        claim
        for one, other in ((BEST, FOCUS), (BEST, RATE), (OURS, BEST))
        for claim in _lower_errors(
            f"{_short(one).replace(OURS, 'Ours')} beats {_short(other)}",
            "ratio of mean errors",
            {"method": one},
            {"method": other},
        )
    ),
    *(
        higher(
            f"{_short(other)} has a higher rate than βOPT-AO",
            "ratio of mean rates",
            _rate(method=other),
            _rate(method=BEST),
        )
        for other in (RATE, FOCUS)
    ),
    Claim(
        "βOPT-AO's rate is about 35% below ROPT's",
        "ratio of mean rates",
        ratio(_rate(method=BEST), _rate(method=RATE)),
        0.55,
        0.75,
    ),
]
_POWER = [
    *_lower_errors(
        "Sharing out the power lowers the error",
        "mean error of βOPT-AO over OPT-AO",
        {"method": BEST},
        {"method": EVEN},
    ),
    _of_all_runs(
        lower(
            "Sharing out the power shortens the tail",
            "99th percentile of βOPT-AO over OPT-AO",
            cell("p99_m", method=BEST),
            cell("p99_m", method=EVEN),
        )
    ),
]
_BOUND = [
    _of_all_runs(
        alike(
            "βOPT-AO meets its posterior CRB, over all runs",
            "RMSE over the bound",
            cell("rmse_m", method=BEST),
            cell("bound_m", method=BEST),
            _NEAR,
        )
    ),
    Claim(
        "βOPT-AO meets its posterior CRB, in the median run",
        "RMSE over the bound",
        cell("median_run_over_bound", method=BEST),
        1 - _NEAR,
        1 + _NEAR,
    ),
]
CLAIMS = {
    "gain": _GAIN,
    "table": _TABLE,
    "strategies": _STRATEGIES,
    "power": _POWER,
    "bound": _BOUND,
    "renewal": _lower_errors(
        "More frequent profiles lower the error",
        "βOPT-AO's mean with 0.9 over 6 s",
        {"method": BEST, "renewal_s": 0.9},
        {"method": BEST, "renewal_s": 6},
    ),
    "orientation": [
        Claim(
            "With 3.2° of error in the heading, nine errors in ten are below 1 m",
            "βOPT-AO's 90th percentile (m)",
            cell("p90_m", method=BEST, heading_std_deg=HEADING_STD_DEG),
            below=1,
            least_runs=_TAIL_RUNS,
        )
    ],
    "descent": [
        alike(
            f"OPT-AO does as well as OPT, from the {start}",
            "ratio of the roots of the mean inverse power",
            cell("over_ours", start=start, design="opt-ao"),
            cell("over_ours", start=start, design="opt"),
        )
        for start in ("last profile", "fan")
    ],
}
