"""Play scenarios through the virtual Pluto: print the table of playback.md, and draw its plot."""

import logging
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hil
from hil.views.style import BOUND, save, styled
from hil.views.words import table

SEEDS = range(9800, 9810)
EPOCHS = {"leo": 4, "pose": 10, "nearfield": 100, "bench": 40, "vehicles": 6}
BACKOFFS_DB = (3, 6, 9, 12, 15, 20, 25, 30)
PLOTTED, PLOTTED_EPOCHS = ("vehicles", "pose"), 3


def summaries(scenario: str, epochs: int, seeds: range, **playback: object) -> list[dict]:
    """Of one run for each seed."""
    options = {"epochs": epochs, "wiring": hil.Wiring(in_process=True), **playback}
    return [hil.run(scenario, seed=seed, **options).summary() for seed in seeds]


def column(runs: list[dict], key: str) -> np.ndarray:
    """``[run]``, with NaN where it is not known."""
    return np.array([run[key] for run in runs], float)


def rmse_m(runs: list[dict]) -> float:
    """Over them all."""
    return float(np.sqrt(np.mean(column(runs, "position_rmse_m") ** 2)))


def row(scenario: str, epochs: int) -> dict[str, object]:
    """The same seeds on the emulator alone, and played back."""
    alone = summaries(scenario, epochs, SEEDS)
    played = summaries(scenario, epochs, SEEDS, playback="virtual")
    figures = {"scenario": scenario, "alone_m": rmse_m(alone), "played_m": rmse_m(played)}
    for key in ("playback_evm_db", "playback_snr_db", "playback_noise_rise_db"):
        figures[key] = column(played, key).mean()
    for key in ("epochs_trusted", "nees", "misleading_fraction"):
        figures[key] = " / ".join(f"{column(each, key).mean():.3g}" for each in (alone, played))
    warned = [any(e["code"] == "playback_error" for e in run["warnings"]) for run in played]
    return figures | {"warned": sum(warned)}


@styled()
def draw() -> None:
    """The radio's EVM and the tracks' errors against the back-off, for the first three seeds."""
    figure, seeds = Figure((9.6, 3.4)), SEEDS[:3]
    radio, track = figure.subplots(1, 2)
    for scenario in PLOTTED:
        alone_m = rmse_m(summaries(scenario, PLOTTED_EPOCHS, seeds))
        played = [
            summaries(scenario, PLOTTED_EPOCHS, seeds, playback="virtual", backoff_db=each)
            for each in BACKOFFS_DB
        ]
        evm_db = [column(runs, "playback_evm_db").mean() for runs in played]
        radio.plot(BACKOFFS_DB, evm_db, "o-", label=scenario)
        track.semilogy(BACKOFFS_DB, [rmse_m(e) / alone_m for e in played], "o-", label=scenario)
    track.axhline(1, label="the emulator alone", **BOUND)
    radio.set(title="The virtual Pluto's error", xlabel="back-off (dB)", ylabel="EVM (dB)")
    track.set(title="The track's error", xlabel="back-off (dB)", ylabel="position RMSE, relative")
    track.legend()
    save(figure, Path(__file__).parent / "img/playback.png", force=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(table([row(*each) for each in EPOCHS.items()]), flush=True)
    draw()
