import numpy as np
import pytest
import serial

from controller.bench.emulation import write_ready_config
from controller.bench.locks import claimed
from controller.bench.registry import build_device, check_device_tables
from controller.cli.main import execute
from controller.config.loading import load_config, with_values
from controller.config.schema import Config
from controller.errors import DeviceError, InputError
from controller.files.patterns import format_pattern
from tests.sim.benches import dotted, opened, pattern, random_pattern

COMMON = {"driver": "opensourceris", "timeout_s": 0.15}
PAIR = {"left": {}, "right": {"column": 16, "rotation_deg": 180}}
OWN = {"driver": "serial", "boot_s": 0.0, "reply": "OK\n"}


def surface(boards=PAIR, rows=16, columns=32, common=COMMON, **values):
    table = {"driver": "boards", "common": common, "boards": boards}
    keys = {"rows": rows, "columns": columns, "bits": 1}
    bare = {"radio.users": 0, "radio.radar": False, "surface": keys, "devices.surface": table}
    return with_values(with_values(Config(), bare), dotted(values))


def test_boards_of_different_drivers_sizes_and_mountings_show_one_pattern():
    boards = PAIR | {"strip": OWN | {"row": 16, "rotation_deg": 90, "mirrored": True, "prefix": "R{row}:"}}
    with opened(surface(boards, rows=19), "surface") as (bench, boards):
        boards.apply(wanted := random_pattern(19 * 32))
        assert np.array_equal(bench.room.states, wanted.states)
        assert (len(boards.claims()), boards.settings()["confirmed_by"]) == (3, "reply")


def test_each_board_gets_its_own_part_as_it_hangs():
    states = np.zeros((16, 32), int)
    states[0, 16] = 1
    with opened(surface(), "surface") as (bench, boards):
        boards.apply(pattern(states.ravel()))
        boards.close()
        for name, digits in (("left", b"0" * 64), ("right", b"0" * 63 + b"1")):
            with serial.serial_for_url(bench.addresses[f"surface.boards.{name}"]["port"], 115_200) as port:
                port.write(b"?Pattern\n")
                assert port.readline() == b"#0X" + digits + b"\n"


def test_a_pattern_counts_only_when_every_board_has_confirmed_it():
    with opened(surface(devices__surface__common__attempts=2), "surface") as (bench, boards):
        bench.emulators["surface.boards.right"].inject(stuck=True)
        with pytest.raises(DeviceError, match=r"^surface.boards.right: .* did not take"):
            boards.apply(random_pattern(512))
        bench.emulators["surface.boards.left"].inject(stuck=True)
        with pytest.raises(DeviceError, match=r"(?s)boards\.left.*boards\.right"):
            boards.apply(random_pattern(512, seed=1))


def test_one_board_that_restarts_is_found_by_verify():
    with opened(surface(sim__faults__surface__boot_s=0.0), "surface") as (bench, boards):
        boards.apply(random_pattern(512))
        boards.verify()
        bench.emulators["surface.boards.right"].restart()
        with pytest.raises(DeviceError, match=r"boards\.right.*lost its pattern"):
            boards.verify()


def test_when_one_board_does_not_open_the_others_are_released():
    with opened(surface()) as (bench,):
        bench.emulators["surface.boards.right"].power_off()
        first = build_device(bench.config, "surface")
        with pytest.raises(DeviceError, match=r"boards\.right"):
            first.open()
        assert execute(["ris", "get", "--port", bench.addresses["surface.boards.left"]["port"]]) == 0


def test_the_commands_take_the_whole_surface_and_respect_each_boards_lock(tmp_path, capsys):
    path, digits = str(tmp_path / "bench.toml"), format_pattern(random_pattern(512).states)
    with opened(surface()) as (bench,):
        write_ready_config(bench, tmp_path / "bench.toml")
        assert execute(["ris", "set", "--config", path, "--pattern", digits]) == 0
        assert execute(["ris", "get", "--config", path]) == 0
        assert capsys.readouterr().out.endswith(digits + "\n")
        assert execute(["ris", "get", "--config", path, "--port", "x"]) == 2
        with claimed(build_device(bench.config, "surface").claims()[1:]):
            assert execute(["ris", "get", "--config", path]) == 4
        for emulator in bench.emulators.values():
            emulator.power_off()
        execute(["doctor", path])
        assert capsys.readouterr().out.count("FAIL surface\n     surface.boards.left") == 1
        assert len(build_device(bench.config, "surface").diagnose()) == 2


def test_no_real_address_survives_emulation():
    boards = {
        "a": {"prefix": "A"},
        "b": {"prefix": "B", "column": 2},
        "c": {"usb_serial": "REAL2", "column": 4},
    }
    config = surface(boards, 2, 6, OWN | {"port": "REAL"}, campaign={"devices.surface.common.port": ["REAL"]})
    with opened(config, "surface") as (bench, boards):
        assert "REAL" not in bench.config.model_dump_json()
        assert len(set(bench.emulators.values())) == 2
        boards.apply(wanted := random_pattern(12))
        assert np.array_equal(bench.room.states, wanted.states)


def test_a_gap_between_boards_keeps_its_place_and_is_never_set():
    boards = {"a": {"columns": 2}, "b": {"column": 3}}
    with opened(surface(boards, 1, 5, OWN, devices__surface__allow_gaps=True), "surface") as (bench, boards):
        boards.apply(pattern(np.ones(5, int)))
        assert bench.room.states.tolist() == [1, 1, 0, 1, 1]


@pytest.mark.parametrize(
    ("boards", "words"),
    [
        ({"a": {}, "b": {}}, "boards.b overlaps the board a"),
        ({"a": {"columns": 16}}, "256 elements are on no board, the first in row 0, column 16"),
        ({"a": {}, "b": {"column": 32}}, "reaches row 15 and column 32"),
        ({"a": {}, "b": {"column": 8}}, "boards.a: an OpenSourceRIS board has 16 × 16"),
        ({"a": {"port": "COM3"}, "b": {"port": "com3", "column": 16}}, "have the same port"),
        ({"a": {"driver": "boards"}}, "the driver of one board"),
        ({"a": {"driver": "mine"}}, "boards.a.driver should be one of"),
        ({"a.b": {}}, "name is made of letters"),
        ({"a": OWN, "b": OWN | {"column": 3, "value_per": "group"}}, "begins in the middle of one"),
        ({}, "at least 1 item"),
    ],
)
def test_a_layout_that_cannot_be_is_refused(boards, words):
    with pytest.raises(InputError, match=words):
        build_device(surface(boards, surface__group_columns=2), "surface")


def test_a_mistyped_key_of_a_board_is_found_on_any_backend():
    with pytest.raises(InputError, match=r"Did you mean boards\.b\.rotation_deg"):
        check_device_tables(surface({"a": {}, "b": {"rotation": 90}}), "bench.toml")


def test_openris_gets_the_packet_that_its_matlab_example_builds():
    """That example flips the pattern, transposes it, writes two bits an element, and turns it by 180°."""
    wanted = random_pattern()
    bits = np.repeat(np.fliplr(wanted.states.reshape(16, 16)).T, 2, axis=1)[::-1, ::-1]
    packet = b"01" + ";".join(" ".join(map(str, row)) for row in bits).encode()
    with opened(load_config("openris"), "surface") as (bench, tile):
        server, packets = bench.emulators["surface"], []
        receive = server._receive
        server._receive = lambda data: (packets.append(data), receive(data))
        tile.apply(wanted)
        assert (packets, len(packet)) == ([packet], 1025)
        assert np.array_equal(bench.room.states, wanted.states)


def test_the_openris_server_ignores_a_short_packet_and_refuses_a_bad_one():
    config = with_values(load_config("openris"), {"devices.surface.timeout_s": 0.05})
    with opened(config) as (bench,):
        for wrong, words in (({"codes": [0, 1]}, "it sent nothing"), ({"separator": ","}, "it sent b'b'")):
            patient = {"timeout_s": 10.0} if "separator" in wrong else {}
            tile = build_device(with_values(bench.config, {"devices.surface": wrong | patient}), "surface")
            tile.open()
            with pytest.raises(DeviceError, match=words):
                tile.apply(random_pattern())
            tile.close()
        assert not bench.room.states.any()


def test_openris_tiles_share_their_servers_one_connection():
    common = load_config("openris").devices["surface"] | {"port": "socket://tiles.invalid:1"}
    with opened(surface({"a": {}, "b": {"prefix": "02", "column": 16}}, common=common)) as (bench,):
        boards = build_device(bench.config, "surface")
        assert boards.diagnose() == []
        boards.open()
        boards.apply(wanted := random_pattern(512))
        boards.close()
        assert np.array_equal(bench.room.states, wanted.states) and len(boards.claims()) == 1
