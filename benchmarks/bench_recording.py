"""The crash-safe recorder beside plain h5py, and the memory of a long run."""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py

import hil
from benchmarks.harness import Row, in_child, seconds
from hil.recording import Recorder, Recording

EPOCHS = 200


def rates(folder: Path) -> Iterator[Row]:
    """Whole files of the bench's epochs. Only ours has checksums, and waits for the disk."""
    hil.run("bench", epochs=EPOCHS, record=folder / "a.h5", wiring=hil.Wiring(in_process=True))
    with Recording(folder / "a.h5") as source:
        epochs, header, track = list(source), source.header, source.track
    assert track is not None
    only_iq = [{"iq": epoch.captures["rx"].iq} for epoch in epochs]
    everything = [
        vars(epoch.captures["rx"])
        | {"slot_time_s": epoch.plan.time_s, **epoch.plan.profiles}
        | track[index : index + 1].arrays()
        for index, epoch in enumerate(epochs)
    ]

    def ours() -> None:
        with Recorder(folder / "ours.h5", header, force=True) as recorder:
            for index, epoch in enumerate(epochs):
                recorder.append(epoch, track[index : index + 1])

    def plain(rows: list[dict]) -> None:
        with h5py.File(folder / "plain.h5", "w") as file:
            datasets = {
                name: file.create_dataset(
                    name, (0, *e.shape), e.dtype, chunks=(1, *e.shape), maxshape=(None, *e.shape)
                )
                for name, e in rows[0].items()
            }
            for index, row in enumerate(rows):
                for name, values in row.items():
                    datasets[name].resize(index + 1, axis=0)
                    datasets[name][index] = values

    ours_s, *plain_s = seconds(
        ours, lambda: plain(everything), lambda: plain(only_iq), clock=time.perf_counter
    )
    megabytes = EPOCHS * only_iq[0]["iq"].nbytes / 1e6
    for what, theirs_s in zip(("the same arrays", "the IQ alone"), plain_s, strict=True):
        detail = f"{megabytes / ours_s:.3g} against {megabytes / theirs_s:.3g} MB/s of IQ"
        beside = f"a plain h5py append of {what}"
        yield Row("Crash-safe recording", beside, theirs_s / ours_s, 0.5, detail)


def length(folder: Path) -> Iterator[Row]:
    jobs = {
        "Recording": "hil.run('bench', epochs=int(arguments[1]), record=arguments[0])",
        "Replay": "hil.replay(arguments[0])",
    }
    for work, code in jobs.items():
        usual, long = (in_child(code, folder / f"{n}.h5", n)["peak_mib"] for n in (50, 500))
        title, detail = f"{work}: memory at ten times the epochs", f"{usual:.0f} to {long:.0f} MiB"
        yield Row(title, "50 epochs", long / usual, 1.25, detail, at_most=True)
    code = "hil.run('leo', epochs=10, record=arguments[0]); hil.replay(arguments[0])"
    peak = in_child(code, folder / "leo.h5")["peak_mib"]
    yield Row("Memory of a `leo` run and replay", "", peak, 1024, "", "MiB", at_most=True)


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        yield from rates(Path(folder))
        yield from length(Path(folder))
