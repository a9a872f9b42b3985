"""The bytes that labs' boards must get, against frames worked out by hand and published check values."""

import socket
import threading
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from controller.bench.registry import build_device, device_context, driver_options
from controller.cli.main import execute
from controller.config.loading import load_config, with_values
from controller.config.spelling import parse_toml
from controller.errors import DeviceError, InputError
from drivers.ris.checksums import ChecksumName, checksum
from drivers.ris.framing import Framer
from sim.emulators.frame_syntax import check_value
from tests.sim.benches import generic, opened, pattern, random_pattern

FIELD = Path(__file__).parents[2] / "fixtures" / "boards"
BITS = b" ".join(b"%c" % digit for digit in b"11110000000011110001001000110100")


@contextmanager
def scripted_board(frames, reply):
    """Yield a port whose board answers once each expected frame has come, and what it has heard."""
    heard = bytearray()

    def serve():
        with server.accept()[0] as client:
            for frame in frames:
                while not heard.endswith(frame):
                    if not (data := client.recv(4096)):
                        return
                    heard.extend(data)
                client.sendall(reply)
            heard.extend(client.recv(4096))

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"socket://127.0.0.1:{server.getsockname()[1]}", heard
        thread.join(10)


def frames_of(states, rows=1, **table):
    surface = {"rows": rows, "columns": len(states) // rows}
    config = generic(surface=surface, devices__surface={"prefix": "", "ending": "", **table})
    framer = Framer(driver_options(config, "surface"), device_context(config, "surface"))
    return [exchange.frame for exchange in framer.frames(pattern(states))[0]]


@pytest.mark.parametrize(
    ("name", "added", "typed", "frames", "reply"),
    [
        ("per_column", 'value_per = "column"', "0,1,2,3,0,1,2,3,0,1,2,3", [b"\nC 0,1,2,3\n"], b"OK\r\n"),
        ("per_column", 'value_per = "group"', "0,1,2,3", [b"\nC 0,1,2,3\n"], b"OK\r\n"),
        ("per_column", "", "0,1,2,3", [b"\nC 0,1,2,3,0,1,2,3,0,1,2,3\n"], b"OK\r\n"),
        ("dac_codes", "", "3,0,1,2", [b"\nD 4095,0,900,2100\n"], b"OK\r\n"),
        ("no_ending", "", "F00F1234", [b"T1" + BITS], b"y"),
        ("checksum", 'checksum = "xor"', "12F0", [b"\xa5\x12\xf0\x47"], b"\x06"),
        ("checksum", "", "12F0", [b"\xa5\x12\xf0"], b"\x06"),
        ("row_frames", "", "01020304", [b"\nR0:01\n", b"R1:02\n", b"R2:03\n", b"R3:04\n"], b"OK\r\n"),
    ],
)
def test_a_board_from_the_field_gets_its_bytes(name, added, typed, frames, reply, tmp_path):
    """The first LF, sent on opening, ends any half frame that an earlier program left."""
    config = tmp_path / "board.toml"
    config.write_text(f"{(FIELD / f'{name}.toml').read_text()}\n{added}\ntimeout_s = 10.0\n")
    with scripted_board(frames, reply) as (port, heard):
        assert execute(["ris", "set", "--config", str(config), "--port", port, "--pattern", typed]) == 0
    assert heard == b"".join(frames)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"packing": "decimal", "codes": [0, 12.25, -3.5, 7.0]}, [b"7.0,0,12.25,-3.5"]),
        ({"codes": [0, 900, 2100, 4095]}, [b"FFF000384834"]),
        ({"packing": "bytes", "codes": [0, 900, 2100, 4095]}, [b"\x0f\xff\0\0\x03\x84\x08\x34"]),
        ({"packing": "bytes", "codes": [0, 1, 2, 258], "bit_order": "lsb"}, [b"\2\1\0\0\1\0\2\0"]),
        ({"rows": 2, "packing": "decimal", "row_separator": ";"}, [b"3,0;1,2"]),
        ({"rows": 2, "packing": "decimal", "prefix": '{"r":{row+1:02d},'}, [b'{"r":01,3,0', b'{"r":02,1,2']),
        (
            {"rows": 2, "packing": "bytes", "prefix": "{column:c}", "checksum": "sum"},
            [b"\0\3\1\4", b"\1\0\2\3"],
        ),
        ({"rows": 2, "prefix": "{row}", "order": "rows_snake"}, [b"0C0", b"190"]),
        ({"prefix": "$P", "checksum": "xor", "checksum_skip": 1, "checksum_prefix": "*"}, [b"$PC6*25"]),
        ({"checksum": "sum16", "checksum_packing": "decimal", "checksum_prefix": " "}, [b"C6 121"]),
        (
            {"packing": "bytes", "codes": [3, 0, 10, 1], "prefix": "", "checksum": "sum16"},
            [b"\1\3\0\n\0\x0e"],
        ),
    ],
)
def test_others_of_each_kind(table, expected):
    assert frames_of([3, 0, 1, 2], **table) == expected


def test_a_modbus_crc_goes_low_byte_first_as_in_a_known_request():
    frame = frames_of([0, 0, 0, 1], packing="bytes", prefix="\x01\x03", checksum="crc16_modbus")
    assert frame == [bytes.fromhex("010300000001840A")]


def test_codes_go_out_as_they_were_typed():
    codes = parse_toml("[board]\ncodes = [0, 3.50, 1e1, 12.25]\nsettle_s = 0.50")["board"]
    assert codes["settle_s"] == 0.5
    assert frames_of([0, 1, 2, 3], packing="decimal", codes=codes["codes"]) == [b"0,3.50,1e1,12.25"]


def test_each_checksum_has_its_published_check_value_in_the_driver_and_in_the_emulator():
    published = ["31", "DD", "01DD", "23", "22", "F4", "A1", "4B37", "29B1", "31C3", "CBF43926"]
    for name, digits in zip(get_args(ChecksumName), published, strict=True):
        assert checksum(name, b"123456789") == bytes.fromhex(digits), name
        assert check_value(name, b"123456789") == (int(digits, 16), len(digits) // 2), name


def test_a_pattern_that_a_bias_line_cannot_show_is_refused():
    config = load_config(FIELD / "per_column.toml", ["devices.surface.value_per=column"])
    with pytest.raises(InputError, match="differs within one"):
        build_device(config, "surface").apply(random_pattern(12, 4))


@pytest.mark.parametrize("faults", [{"lose_every": 3}, {"restart_after": 2, "boot_s": 0.01}])
def test_every_row_arrives_although_frames_are_lost_or_the_board_restarts(faults):
    values = {"radio.users": 0, "radio.radar": False, "sim.faults.surface": faults}
    config = with_values(load_config(FIELD / "row_frames.toml"), values | {"devices.surface.timeout_s": 0.15})
    with opened(config, "surface") as (bench, surface):
        surface.apply(random_pattern(32))
        assert np.array_equal(bench.room.states, random_pattern(32).states)


def test_a_board_with_another_checksum_confirms_nothing():
    table = {"checksum": "crc8", "attempts": 1}
    config = generic(devices__surface=table, sim__faults__surface__actual={"checksum": "crc8_maxim"})
    with opened(config, "surface") as (bench, surface), pytest.raises(DeviceError, match="did not confirm"):
        surface.apply(random_pattern(15, 4))
    assert not bench.emulators["surface"].served
