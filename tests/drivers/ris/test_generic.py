import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.bench.registry import build_device
from controller.config.assembly import surface_grid
from controller.errors import DeviceError, InputError
from drivers.ris.description import GenericOptions
from drivers.ris.framing import answer, encode, in_wire_order
from tests.sim.benches import generic, on_a_terminal, opened, pattern, random_pattern


@pytest.mark.parametrize(
    ("options", "bits", "expected"),
    [
        ({}, 2, b"6C80"),
        ({"bit_order": "lsb"}, 2, b"3902"),
        ({}, 3, b"2984"),
        ({"packing": "binary"}, 2, b"\x6c\x80"),
        ({"packing": "bytes"}, 2, b"\x01\x02\x03\x00\x02"),
        ({"packing": "decimal", "separator": " "}, 2, b"1 2 3 0 2"),
    ],
)
def test_packings_give_the_bytes_worked_out_by_hand(options, bits, expected):
    assert encode(np.array([1, 2, 3, 0, 2]), bits, GenericOptions(reply="", **options)) == expected


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("rows", [0, 1, 2, 3, 4, 5]),
        ("columns", [0, 3, 1, 4, 2, 5]),
        ("rows_snake", [0, 1, 2, 5, 4, 3]),
        ("columns_snake", [0, 3, 4, 1, 2, 5]),
        ([5, 0, 4, 1, 3, 2], [5, 0, 4, 1, 3, 2]),
    ],
)
def test_element_orders(order, expected):
    assert in_wire_order(np.arange(6).reshape(2, 3), order).tolist() == expected


@st.composite
def boards(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    bits, packing = draw(st.integers(1, 3)), one_of("hex", "binary", "bytes", "decimal")
    groups, scale = one_of((1, 1), (3, 1), (2, 2)), one_of(1, 1, 500, *[-0.25] * (packing == "decimal"))
    count = -(-3 // groups[0]) * -(-5 // groups[1])
    orders = st.sampled_from(["rows", "columns", "rows_snake", "columns_snake"]) | st.permutations(
        range(count)
    )
    prefix = one_of("", "SET ", "\u00aaU", "R{row}:", "{column+1:02X}", "\u00a5{row:c}")
    table = {
        "packing": packing,
        "value_per": "group",
        "order": draw(orders),
        "bit_order": one_of("msb", "lsb"),
        "bits": one_of(None, 13),
        "codes": [scale * code for code in draw(st.permutations(range(2**bits)))],
        "rotation_deg": one_of(0, 90, 180, 270),
        "mirrored": draw(st.booleans()),
        "prefix": prefix,
        "row_separator": one_of(None, ";"),
        "ending": one_of("\n", "\r\n", ""),
        "reply": one_of("OK\r\n", "\x06", "={pattern};"),
        "query": one_of("", "?\n", "?{row}\n" if "row" in prefix else ""),
    }
    if checksum := one_of(None, "xor", "crc16_modbus"):
        table |= {"checksum": checksum, "checksum_prefix": "*", "checksum_packing": one_of(None, "binary")}
    return {"bits": bits, "group_rows": groups[0], "group_columns": groups[1]}, table


@settings(max_examples=40)
@given(boards())
def test_any_described_board_shows_the_pattern_that_was_asked_for(board):
    keys, table = board
    config = generic(surface=keys, devices__surface=table)
    with opened(config, "surface") as (bench, surface):
        groups = surface_grid(config).tiles(keys["group_rows"], keys["group_columns"])
        wanted = pattern(random_pattern(15, 2 ** keys["bits"]).states[groups])
        surface.apply(wanted)
        assert np.array_equal(bench.room.states, wanted.states)


@pytest.mark.parametrize(
    ("faults", "table"),
    [
        ({"half_frame": True}, {"attempts": 1, "timeout_s": 5.0}),
        ({"half_frame": True}, {"attempts": 1, "packing": "binary", "ending": "", "timeout_s": 5.0}),
        ({"stray_bytes": True, "byte_gap_s": 0.001}, {}),
        ({"lose_every": 2}, {"query": ""}),
        ({"lose_every": 2, "stale_reply": True}, {}),
        ({"restart_after": 1, "boot_s": 0.05}, {}),
        ({"restart_on_open": True, "boot_s": 0.05}, {"boot_s": 1.0, "attempts": 1, "timeout_s": 5.0}),
    ],
)
def test_patterns_arrive_over_a_troubled_link(faults, table):
    with opened(generic(sim__faults__surface=faults, devices__surface=table), "surface") as (bench, surface):
        for seed in range(2):
            surface.apply(random_pattern(15, 4, seed))
            assert np.array_equal(bench.room.states, random_pattern(15, 4, seed).states)


@pytest.mark.parametrize(
    "faults",
    [
        {"stuck": True},
        {"silent_after": 0},
        {"actual": {"reply": "ERR\n"}},
        pytest.param({"actual": {"baud": 9600}}, marks=on_a_terminal),
    ],
)
def test_an_unconfirmed_pattern_is_an_error(faults):
    config = generic(sim__faults__surface=faults, devices__surface__attempts=1)
    with opened(config, "surface") as (_, surface), pytest.raises(DeviceError, match="did not confirm"):
        surface.apply(random_pattern(15, 4))


def test_a_reply_that_only_ends_like_the_expected_one_is_not_taken_for_it():
    search = answer("OK\n", b"", GenericOptions(reply="OK\n")).search
    assert search(b"\xffOK\n") and search(b"ready\r\nOK\n")
    assert not search(b"NOT OK\n")


def test_a_restart_after_a_pattern_is_found_by_verify():
    config = generic(sim__faults__surface__boot_s=0.0, devices__surface__attempts=2)
    with opened(config, "surface") as (bench, surface):
        surface.apply(random_pattern(15, 4))
        surface.verify()
        bench.emulators["surface"].restart()
        with pytest.raises(DeviceError, match="has lost its pattern"):
            surface.verify()


def test_the_settings_say_when_nothing_confirms_a_pattern():
    assert build_device(generic(), "surface").settings()["confirmed_by"] == "read-back"
    mute = generic(devices__surface={"reply": "", "query": ""})
    assert build_device(mute, "surface").settings()["confirmed_by"] == "nothing"


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"order": [0, 1]}, "each element from 0 to 14 once"),
        ({"order": "zigzag"}, "expected rows, columns"),
        ({"bits": 1}, "too few for the code 3"),
        ({"codes": [0, 1]}, "2 numbers, for a surface with 4 states"),
        ({"codes": [0, 1, 1, 2]}, "different numbers"),
        ({"prefix": "φ"}, "one byte"),
        ({"query_reply": "OK"}, "would confirm nothing"),
        ({"codes": [0, 1.5, 3, 4.5]}, 'set packing = "decimal"'),
        ({"codes": [0, 1, 2, True]}, "expected finite numbers"),
        ({"codes": [0, 1, 2, float("nan")], "packing": "decimal"}, "expected finite numbers"),
        ({"value_per": "column"}, "Set surface.group_rows = 3"),
        ({"value_per": "column", "rotation_deg": 90}, "Set surface.group_columns = 5"),
        ({"prefix": "R{row:q}"}, "Expected a form such as"),
        ({"prefix": "{row},{column}"}, "not both"),
        ({"prefix": "{row+254:c}"}, "too few for row 2"),
        ({"checksum_skip": 1}, "checksum is not"),
        ({"checksum": "xor", "checksum_skip": 9}, "nothing for the checksum"),
        ({"port": "COM3", "usb_serial": "X"}, "not both"),
    ],
)
def test_a_description_that_cannot_work_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        build_device(generic(devices__surface=table), "surface")
