import pytest

from controller.bench.emulation import write_ready_config
from controller.bench.locks import claimed
from controller.cli.main import execute
from tests.sim.benches import lab, opened, spy_on_air

pytestmark = pytest.mark.libiio


def doctor(bench, folder, capsys, *overrides):
    write_ready_config(bench, folder / "bench.toml")
    status = execute(["doctor", str(folder / "bench.toml"), *(f"--set={text}" for text in overrides)])
    return status, capsys.readouterr().out


def test_a_sound_bench_passes_and_nothing_is_transmitted(tmp_path, capsys):
    with opened(lab()) as (bench,):
        sent = spy_on_air(bench.room)
        status, text = doctor(bench, tmp_path, capsys)
    assert (status, text.count("ok  "), sent) == (0, 6, [])


def test_what_was_left_on_air_is_silenced(tmp_path, capsys):
    with opened(lab(sim__faults__transmitter__tones_at_boot=True)) as (bench,):
        assert doctor(bench, tmp_path, capsys)[0] == 0
        assert not bench.room.on_air


def test_the_bs_is_not_tuned_outside_the_safe_band(tmp_path, capsys):
    with opened(lab()) as (bench,):
        status, text = doctor(bench, tmp_path, capsys, "radio.carrier_hz=5.2e9")
        assert status == 1 and "outside safety.band_hz" in text
        assert not bench.emulators["transmitter"].writes


def test_every_problem_is_reported_at_once_with_its_remedy(tmp_path, capsys):
    with opened(lab(sim__faults__user2__ignored=["hardwaregain"])) as (bench,):
        bench.emulators["surface"].power_off()
        bench.emulators["user1"].power_off()
        status, text = doctor(bench, tmp_path, capsys, "design.power_dbm=20", "devices.radar.gain=3")
    assert (status, text.count("FAIL")) == (1, 6)
    causes = (
        "above the ceiling",
        "there is no port",
        "turned down",
        "gain_db?",
        "no radio answers",
        "reads 62",
    )
    assert [cause for cause in causes if cause not in text] == []
    assert text.count("->") == 5


def test_a_radio_that_another_controller_holds_is_left_alone(tmp_path, capsys):
    with opened(lab()) as (bench,), claimed([bench.addresses["radar"]["uri"]]):
        status, text = doctor(bench, tmp_path, capsys)
        assert status == 1 and "Another risloop is using" in text
        assert not bench.emulators["radar"].writes


def test_a_run_on_a_bench_without_addresses_is_refused_and_leaves_no_folder(tmp_path, capsys):
    assert execute(["run", "adi", "--backend", "hardware", "--out", str(tmp_path / "run")]) == 2
    assert "Fill in" in capsys.readouterr().err and not (tmp_path / "run").exists()


def test_the_bundled_adi_bench_says_what_to_fill_in_and_passes_when_emulated(capsys):
    assert execute(["doctor", "adi"]) == 1
    text = capsys.readouterr().out
    assert text.count("uri is empty") == 4 and "devices.surface has no port" in text
    assert execute(["doctor", "adi", "--backend", "emulated"]) == 0
