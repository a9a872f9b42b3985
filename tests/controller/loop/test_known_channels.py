"""The whole loop on the paper's scenario."""

import numpy as np
import pytest
from scipy.io import savemat

from controller.config.assembly import draw_channels
from controller.config.loading import load_config
from controller.errors import InfeasibleError, InputError
from controller.files.channels import ChannelFile, write_channels
from controller.jobs.observer import Observer
from controller.model.scenario import complex_normal
from controller.model.units import to_db
from controller.records.store import open_run
from tests.controller.loop.runs import gaps, links, paper, run

FEW = {"frame__average": 8, "surface__columns": 24}


def test_on_paper_measurement_follows_prediction(tmp_path):
    points = run(load_config("paper"), tmp_path)
    assert len(gaps(points)) == 15
    assert np.mean(np.abs(gaps(points))) < 0.3
    assert np.mean([abs(gap) for gap in gaps(points)[4::5]]) < 0.3
    for point in points:
        assert not point.flags
        assert point.values["polished_rate"] >= point.values["paper_rate"]
        assert point.values["measured_pd"] == pytest.approx(point.values["predicted_pd"], abs=0.1)
        np.testing.assert_allclose(abs(point.arrays["phi"]), 1)


def test_a_hidden_loss_lowers_the_measurement_and_not_the_prediction(tmp_path):
    clean, lossy = (links(run(paper(sim__tx_loss_db=loss), tmp_path / str(loss))[0]) for loss in (0, 3))
    assert clean["radar"].measured_db - lossy["radar"].measured_db == pytest.approx(3, abs=0.2)
    assert [link.predicted_db for link in clean.values()] == [link.predicted_db for link in lossy.values()]


def test_the_logged_intervals_cover_the_true_snr(tmp_path):
    config = paper(**FEW, run__points=60, frame__confidence=0.8, frame__symbols=128, design__power_dbm=42)
    results = [
        link for point in run(config, tmp_path) for link in point.links if link.predicted_db is not None
    ]
    covered = [(link.low_db or -np.inf) <= link.predicted_db <= link.high_db for link in results]
    assert np.mean(covered) == pytest.approx(0.8, abs=0.06)


def test_the_same_seed_gives_the_same_numbers_and_another_does_not(tmp_path):
    first, again, other = (
        run(paper(**FEW, run__seed=seed), tmp_path / name)[0]
        for name, seed in zip("abc", (5, 5, 6), strict=True)
    )
    assert first.links == again.links
    assert first.links != other.links


def test_a_fluctuating_target_is_detected_as_its_own_formula_says(tmp_path):
    point = run(
        paper(target__fluctuating=True, frame__average=1000, frame__symbols=64, design__power_dbm=44),
        tmp_path,
    )[0]
    radar = links(point)["radar"]
    assert radar.low_db <= 7.0 <= radar.high_db
    assert point.values["predicted_pd"] == pytest.approx(0.46, abs=0.01)
    assert point.values["measured_pd"] == pytest.approx(0.46, abs=0.05)


def test_under_self_interference_the_physical_sinr_is_the_one_measured(tmp_path):
    leaky = {"scenario__self_interference_db": -110.0, "frame__average": 512}
    physical = run(paper(**leaky), tmp_path / "physical")[0]
    assert not physical.flags
    assert links(physical)["radar"].measured_db == pytest.approx(7.0, abs=0.5)

    # The printed formula promises 7 dB as well, for a design that does not deliver it.
    printed = run(paper(**leaky, design__si_formula="printed"), tmp_path / "printed")[0]
    radar = links(printed)["radar"]
    assert radar.refitted_db >= 6.999
    assert radar.measured_db < 6
    assert radar.low_db - 0.2 <= radar.predicted_db <= radar.high_db + 0.2
    assert printed.flags[0].startswith("constraint_missed")


@pytest.mark.parametrize(("shape", "bound"), [((1, 24), 2e-6), ((4, 6), 2e-5)])
def test_the_angle_estimator_reaches_the_crb_at_high_snr(tmp_path, shape, bound):
    config = paper(
        surface__rows=shape[0], surface__columns=shape[1], design__max_crb_rad2=bound, design__power_dbm=78,
        frame__symbols=64, frame__average=400, run__seed=3,
    )  # fmt: skip
    values = run(config, tmp_path)[0].values
    assert values["predicted_crb_rad2"] <= bound
    assert abs(to_db(values["measured_mse_rad2"] / values["predicted_crb_rad2"])) < 1


def test_a_user_who_is_not_served_has_no_numbers(tmp_path):
    point = run(paper(**FEW, radio__antennas=2, radio__users=5, design__sensing="none"), tmp_path)[0]
    unserved = [link for link in point.links[:-1] if link.predicted_db is None]
    assert len(unserved) >= 2
    assert all(link.measured_db is None for link in unserved)
    assert not point.flags


def test_a_mat_file_sets_the_sizes_and_runs_on_the_measured_one_bit_board(tmp_path):
    rng = np.random.default_rng(0)
    shapes = {"G": (20, 3), "h_d": (2, 3), "h_r": (2, 20), "h_dt": (3,), "h_rt": (20,)}
    scales = {"G": 1e-3, "h_d": 1e-5, "h_r": 1e-2, "h_dt": 1e-4, "h_rt": 5e-2}
    savemat(tmp_path / "ch.mat", {key: scales[key] * complex_normal(rng, *shapes[key]) for key in shapes})
    config = paper(
        channels__file=str(tmp_path / "ch.mat"), surface__states="opensourceris", design__method="paper"
    )
    point = run(config, tmp_path / "run")[0]
    assert point.arrays["W"].shape == (3, 5)
    assert sorted(np.round(20 * np.log10(abs(np.unique(point.arrays["phi"]))))) == [-5, -2]
    assert links(point)["radar"].predicted_db >= 7 - 1e-6
    assert max(np.abs(gaps([point]))) < 0.5
    with pytest.raises(InputError, match=r"ch\.mat: A CRB bound needs the target's angles"):
        run(paper(channels__file=str(tmp_path / "ch.mat"), design__sensing="crb"), tmp_path / "crb")


def test_a_campaign_sweeps_any_keys_and_goes_on_past_an_infeasible_point(tmp_path):
    campaign = {"design.min_snr_db": [60.0, 3.0], "surface.bits": [0, 2], "radio.users": [2]}
    with pytest.raises(InfeasibleError, match=r"2 of 4 points .* the best found is \d+\.\d+ dB"):
        run(paper(**FEW, campaign=campaign), tmp_path)
    stored = open_run(tmp_path)
    points = list(stored.points())
    assert stored.status == "infeasible"
    assert [len(point.links) for point in points] == [0, 0, 3, 3]
    assert "W" not in points[0].arrays
    assert points[3].settings == {"design.min_snr_db": 3.0, "surface.bits": 2, "radio.users": 2}
    np.testing.assert_allclose(points[3].arrays["phi"] ** 4, 1)
    np.testing.assert_allclose(points[2].arrays["channel_C"], points[3].arrays["channel_C"], rtol=1e-12)


def test_the_prediction_uses_the_power_really_sent(tmp_path, monkeypatch):
    from sim.backend import SimTransmitter

    send = SimTransmitter.send
    monkeypatch.setattr(
        SimTransmitter, "send", lambda self, weights, table: 0.5 * send(self, weights / 2, table)
    )
    point = run(paper(), tmp_path)[0]
    assert point.values["sent_power_dbm"] == pytest.approx(32 - 6.02, abs=0.01)
    assert links(point)["radar"].predicted_db == pytest.approx(7 - 6.02, abs=0.02)
    assert max(np.abs(gaps([point]))) < 0.8
    assert "only 26.0 dBm could be sent" in point.flags[0]


def test_a_run_is_not_resumed_on_a_channel_file_that_has_changed(tmp_path):
    class Stop(Observer):
        def finished(self, point):
            raise KeyboardInterrupt

    def save(seed):
        write_channels(tmp_path / "ch.npz", ChannelFile(draw_channels(paper(), np.random.default_rng(seed))))

    save(0)
    config = paper(frame__average=2, run__points=2, channels__file=str(tmp_path / "ch.npz"))
    with pytest.raises(KeyboardInterrupt):
        run(config, tmp_path / "run", observer=Stop())
    save(1)
    with pytest.raises(InputError, match="has changed since"):
        run(config, tmp_path / "run", resume=True)
    save(0)
    assert len(run(config, tmp_path / "run", resume=True)) == 2
