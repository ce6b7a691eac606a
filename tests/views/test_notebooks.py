"""Results as a notebook takes them."""

from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

import hil
from radiotrack.errors import InputError

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_example_notebook_draws_its_figure(tmp_path):
    notebook = nbformat.read(EXAMPLES / "paper_figure.ipynb", 4)
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_each_object_shows_itself_briefly(bench_run, coarse_map):
    result, path = bench_run
    scenario = hil.load_scenario("bench")
    with hil.Recording(path) as recording:
        shown = {"position RMSE": result, "24": recording, "CRB": hil.plan(scenario)}
        for word, thing in (shown | {"left, right": scenario}).items():
            assert word in repr(thing) == str(thing)
            assert len(repr(thing)) < 1000
            assert word in thing._repr_html_()
    odd = scenario.changed({"surfaces.<b>": {"position_m": [0, 0, 9]}, "timing.switched": False})
    assert "<b>" not in odd._repr_html_()


def test_the_frame_and_the_arrays_agree_with_the_exports(bench_run, tmp_path):
    result, path = bench_run
    frame, arrays = result.to_dataframe(), result.to_xarray()
    exported = pd.read_csv(hil.export(path, tmp_path / "track.csv")[0])
    pd.testing.assert_frame_equal(frame[exported.columns], exported.astype({"trusted": bool}))
    assert np.sqrt((frame.error_m**2).mean()) == pytest.approx(result.summary()["position_rmse_m"])
    missed_m = arrays.position_error_m.sel(mover="cart", axis="y")
    np.testing.assert_allclose(missed_m, frame.y_m - frame.true_y_m)
    for link, nis in result.nis.items():
        np.testing.assert_array_equal(arrays.nis.sel(link=link), nis)


def test_a_result_draws_on_the_axes_that_it_is_given(bench_run):
    result, (left, right) = bench_run[0], Figure().subplots(1, 2)
    assert result.plot(ax=left) is left
    drawn = next(each for each in left.lines if each.get_label().startswith("cart, with"))
    np.testing.assert_array_equal(drawn.get_xydata()[-1], result.track.position_m[-1, 0, :2])
    result.plot("error", right)
    np.testing.assert_allclose(right.lines[0].get_ydata(), 100 * result.to_dataframe().error_m)
    with pytest.raises(InputError, match="track"):
        result.plot(left)


def test_a_data_frame_is_tracked_as_its_file_is(tmp_path):
    rig, frame = EXAMPLES / "ranges.toml", pd.read_csv(EXAMPLES / "ranges.csv", comment="#")[:40]
    frame.to_csv(tmp_path / "a.csv", index=False)
    expected = hil.track(rig, tmp_path / "a.csv")
    truth = expected.to_dataframe()[["time_s", "x_m", "y_m", "z_m"]].dropna()
    time = frame.columns[0]
    spans = frame.drop(columns=time).set_index(pd.to_timedelta(frame[time].to_numpy(), "s"))
    for given in (frame, frame.set_index(time), spans):
        result = hil.track(rig, given, truth=truth)
        np.testing.assert_allclose(result.track.position_m, expected.track.position_m)
        assert result.summary()["position_rmse_m"] < 1e-6
    with pytest.raises(InputError, match=r"^the data frame"):
        hil.track(rig, frame[[time]])
    with pytest.raises(InputError, match="a file or a pandas data frame"):
        hil.track(rig, frame.to_numpy())


def test_a_study_keeps_its_epochs_and_each_plot(tmp_path):
    rig = EXAMPLES / "two-plutos.toml"
    (row,) = hil.study(rig, tmp_path, runs=2, seed=3, epochs=16, csi=True, workers=1)["sweep"]
    epochs = pd.read_csv(tmp_path / "sweep-epochs.csv")
    assert epochs.groupby("seed").size().to_dict() == {3: 16, 4: 16}
    assert np.sqrt((epochs.error_m**2).mean()) == pytest.approx(row["rmse_m"])
    assert len({each.read_bytes() for each in tmp_path.glob("sweep-?.pdf")}) == 3
