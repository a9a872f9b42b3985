import json

import numpy as np
import pytest
import serial

from controller.errors import InputError
from tests.sim.benches import eventually, generic, lab, opened

MARK, MARKED = b"\r?Pattern\n", 68


def port_of(bench, baud=115_200, timeout=10):
    return serial.serial_for_url(bench.addresses["surface"]["port"], baud, timeout=timeout)


@pytest.mark.parametrize("firmware", ["1.0", "1.1"])
def test_the_board_answers_as_the_real_firmware_does(reference_data, firmware):
    exchanges = json.loads((reference_data / "data" / "opensourceris_transcripts.json").read_text())
    cases = {case["case"]: case for case in exchanges if case["fw"] == firmware}
    banner = cases.pop("banner")["reply"].encode()
    assert len(cases) == 22
    config = lab(sim__faults__surface={"firmware": firmware, "boot_s": 0.0})
    with opened(config) as (bench,), port_of(bench) as port:
        port.write(MARK)
        port.read(MARKED)
        for name, case in cases.items():
            bench.emulators["surface"].restart()
            assert port.read(len(banner)) == banner
            expected = case["reply"].encode().replace(b"<RESET>", banner)
            port.write(case["send"].encode())
            assert port.read(len(expected)) == expected, name
            # Anything more would come before the answer to one last question.
            port.write(MARK)
            assert port.read(MARKED).startswith(b"#0X") and not port.in_waiting, name


def test_the_first_bit_is_the_top_left_element_and_the_seventeenth_starts_the_second_row():
    with opened(lab()) as (bench,), port_of(bench) as port:
        port.write(b"!0x80004" + b"0" * 59 + b"\n")
        assert port.readline() == b"#OK\n"
        assert np.flatnonzero(bench.room.states).tolist() == [0, 17]


def test_a_loose_connector_reads_back_a_pattern_that_the_elements_never_got():
    with opened(lab(sim__faults__surface__loose_connector=True)) as (bench,), port_of(bench) as port:
        port.write(b"!0x" + b"F" * 64 + b"\n?Pattern\n")
        assert port.read(4 + MARKED) == b"#OK\n#0X" + b"F" * 64 + b"\n"
        assert not bench.room.states.any()


def test_half_a_frame_swallows_the_next_command():
    with opened(lab(sim__faults__surface__half_frame=True)) as (bench,), port_of(bench) as port:
        port.write(b"?Vext\n?SerialNo\n")
        assert port.readline() == b"#SerNo:   0\n"


def test_a_generic_board_decodes_a_frame_written_by_hand():
    table = {"packing": "decimal", "prefix": "S ", "order": "columns_snake", "rotation_deg": 180}
    config = generic(surface__rows=2, surface__columns=3, devices__surface=table)
    with opened(config) as (bench,), port_of(bench) as port:
        port.write(b"S 1,2\nS 1,2,3,0,0,2\n")
        assert port.readline() == b"OK\n"
        assert bench.room.states.tolist() == [2, 3, 2, 0, 0, 1]
        assert bench.emulators["surface"].served == 1


def test_a_board_that_drops_out_returns_by_itself_on_the_same_address_with_its_pattern_lost():
    with opened(lab()) as (bench,):
        board = bench.emulators["surface"]
        with port_of(bench) as port:
            port.write(b"!0x" + b"F" * 64 + b"\n")
            port.readline()
            board.drop_out(0.02)
            with pytest.raises(serial.SerialException):
                port.read(1)
        eventually(lambda: board.powered)
        with port_of(bench) as port:
            port.write(b"?Pattern\n")
            assert port.readline() == b"#0X" + b"0" * 64 + b"\n"
        assert not bench.room.states.any()


def test_an_injected_fault_is_validated():
    with opened(lab()) as (bench,), pytest.raises(InputError, match="Did you mean stuck"):
        bench.emulators["surface"].inject(stuk=True)
