"""What the paper on users that carry a RIS says, by the part of the study that tests it."""

from collections.abc import Callable, Iterable
from functools import partial
from statistics import fmean

from hil.studies.claims import Claim, Figure, Rows, alike, cell, higher, lower, ratio

BANDWIDTHS_KHZ = (256 * 120, 512 * 120)
SUBCARRIERS = (128, 256, 512, 1024)
STARTS_M = (0, 0.05, 0.2)

_mean = partial(cell, "mean_m")
_snapshot = partial(cell, "rmse_m", method="published")
_tracked = partial(_mean, method="published", track=True)
_step = partial(cell, power_dbm=25, code_length=16, track=True)


def _over(choose: Callable[[Iterable[float]], float], figures: list[Figure]) -> Figure:
    return lambda rows: choose(figure(rows) for figure in figures)


def _best_of(band_khz: int, counts: tuple[int, ...]) -> Figure:
    return _over(min, [_snapshot(subcarriers=e, spacing_khz=band_khz // e) for e in counts])


def _advantage(y_m: int) -> Figure:
    """Of the paper's method over delays alone, on the two lines of its Fig. 7(a)."""
    methods = "delay-only", "published"
    return ratio(
        *(_over(fmean, [_snapshot(method=e, x_m=x, y_m=y_m) for x in (7, 9)]) for e in methods)
    )


def _over_places(method: str) -> Figure:
    def figure(rows: Rows) -> float:
        return fmean(row["rmse_m"] for row in rows if row["method"] == method)

    return figure


_PATHS = [
    lower(
        "Its snapshots beat those from ToAs alone",
        "ratio of mean errors",
        _tracked(track=False),
        _tracked(track=False, method="delay-only"),
    ),
    lower("Tracking beats snapshots", "ratio of mean errors", _tracked(), _tracked(track=False)),
    lower(
        "The known acceleration helps its filter",
        "mean error with it over without",
        _tracked(),
        _tracked(acceleration=False),
    ),
    lower(
        "Ours beats the published method",
        "ratio of mean errors, tracked",
        _tracked(method="likelihood"),
        _tracked(),
    ),
]
_STEPS = [
    lower(
        "More power helps the track",
        "mean error at 25 over 15 dBm",
        _step("mean_m"),
        _step("mean_m", power_dbm=15),
    ),
    lower(
        "A longer code helps the track",
        "mean error with T = 16 over 8",
        _step("mean_m"),
        _step("mean_m", code_length=8),
    ),
    lower(
        "The track's error falls with time",
        "mean error of the last three epochs over the first three",
        _step("last_mean_m"),
        _step("first_mean_m"),
    ),
]
_STARTS = [
    higher(
        "The error follows that of the start",
        "mean error with σ = 0.2 over 0.05 m",
        _mean(start_std_m=0.2),
        _mean(start_std_m=0.05),
    ),
    *(
        lower(
            f"Tracking improves on a start with σ = {each} m",
            "mean error over that of the start",
            _mean(start_std_m=each),
            cell("start_mean_m", start_std_m=each),
        )
        for each in STARTS_M[1:]
    ),
]
_SWEEPS = [
    lower(text, f"RMSE with {a} over {b}{unit}", _snapshot(**{key: a}), _snapshot(**{key: b}))
    for text, key, a, b, unit in (
        ("A wider spacing helps", "spacing_khz", 240, 30, " kHz"),
        ("More subcarriers help", "subcarriers", 1024, 128, ""),
        ("More power helps", "power_dbm", 20, 15, " dBm"),
        ("More receivers help", "receivers", 9, 5, ""),
        ("A longer code helps", "code_length", 64, 16, ""),
        ("More profiles help", "profiles", 8, 4, ""),
    )
]
CLAIMS: dict[str, list[Claim]] = {
    "paths": _PATHS,
    "scatterers": [
        alike(
            "The codes cancel scatterers",
            "our mean error with eight over none",
            _mean(scatterers=8),
            _mean(scatterers=0),
            within=0.25,
        )
    ],
    "steps": _STEPS,
    "starts": _STARTS,
    "sweeps": _SWEEPS,
    "bandwidth": [
        lower(
            f"In {band_khz / 1e3:g} MHz, the best number of subcarriers lies between the extremes",
            "least RMSE with 256 or 512 over that with 128 or 1024",
            _best_of(band_khz, SUBCARRIERS[1:-1]),
            _best_of(band_khz, (SUBCARRIERS[0], SUBCARRIERS[-1])),
        )
        for band_khz in BANDWIDTHS_KHZ
    ],
    "places": [
        lower(
            "It beats ToAs alone across the road",
            "ratio of RMSEs, averaged over the places",
            _over_places("published"),
            _over_places("delay-only"),
        ),
        higher(
            "Its advantage grows away from the line of the radios",
            "the factor by which it wins, at y = 9 over 3 m",
            _advantage(9),
            _advantage(3),
        ),
    ],
}
