import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client, LocalCluster

import hil
from hil.studies import STUDIES
from hil.studies.runner import parts_of

SMALL = {"name": "estimators", "runs": 3, "only": ["noise"]}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    hil.study(output=folder, workers=1, **SMALL)
    assert sorted(each.name for each in folder.iterdir()) == [
        "noise-1.pdf",
        "noise.csv",
        "noise.png",
    ]
    return (folder / "noise.csv").read_text()


def test_an_interrupted_study_resumes_on_other_workers_to_the_same_result(alone, tmp_path):
    def interrupt(done, _):
        if done == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hil.study(output=tmp_path, workers=1, progress=interrupt, **SMALL)
    journal = tmp_path / "unfinished.jsonl"
    journal.write_text(journal.read_text()[:-9])
    counts = []
    hil.study(output=tmp_path, workers=2, progress=lambda done, _: counts.append(done), **SMALL)
    assert counts == list(range(8, 22))
    assert (tmp_path / "noise.csv").read_text() == alone


def test_a_cluster_that_loses_a_worker_gives_the_same_result(alone, bench_run, tmp_path):
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(protocol="tcp", **options) as cluster, ExitStack() as stack:
        address, workers = cluster.scheduler_address, []
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += [
            "--nthreads=1",
            "--host=127.0.0.1",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        for _ in range(2):
            workers.append(
                stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            )
            stack.callback(workers[-1].kill)
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)

        def kill_one(done, _):
            if done == 5:
                os.kill(workers[0].pid, signal.SIGKILL)

        hil.study(output=tmp_path, scheduler=address, progress=kill_one, **SMALL)
        assert workers[0].wait() == -signal.SIGKILL
        summaries = hil.replay_folder(bench_run[1].parent, scheduler=address)
    assert (tmp_path / "noise.csv").read_text() == alone
    assert summaries["bench.h5"]["nees"] == bench_run[0].summary()["nees"]


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("estimators", "errors"),
        ("nearfield", "maps"),
        ("vehicles", "map"),
        ("pose", "power"),
        ("leo", "overhead"),
    ],
)
def test_a_quick_part_of_each_study_writes_its_table_and_figure(program, tmp_path, name, part):
    rows = program("study", name, "--only", part, "--runs", 1, "--workers", 1, "--json").json[part]
    table = (tmp_path / f"study-{name}/{part}.csv").read_text().splitlines()
    assert len(table) == len(rows) + 1 > 3
    assert (tmp_path / f"study-{name}/{part}.png").exists()


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_names_each_part_once(name):
    names = [part.name for part in parts_of(name)]
    assert len(set(names)) == len(names) > 0
