"""The emulator as plain pyadi-iio scripts see it, traps and all."""

import errno
import socket
from contextlib import contextmanager

import numpy as np
import pytest

from tests.sim.benches import generic, lab, opened, spy_on_air, tone

ON_AIR = np.full((4, 1), 4e-3) * tone()
libiio = pytest.mark.libiio


@contextmanager
def fmcomms5(**values):
    import adi

    with opened(lab(**values)) as (bench,):
        radio = adi.FMComms5(bench.addresses["radar"]["uri"])
        radio.sample_rate = 1_000_000
        radio.rx_lo = radio.tx_lo = radio.rx_lo_chip_b = radio.tx_lo_chip_b = 5_500_000_000
        radio.gain_control_mode_chan0 = "manual"
        radio.rx_hardwaregain_chan0 = 30
        radio.tx_cyclic_buffer = True
        try:
            yield bench, radio
        finally:
            radio.rx_destroy_buffer()
            radio.tx_destroy_buffer()


def loud(row):
    return np.abs(row).mean() > 20


@libiio
@pytest.mark.parametrize(("blocks", "old"), [(None, 3), (1, 0)])
def test_a_buffer_that_is_kept_gives_old_samples_for_as_many_reads_as_are_queued(blocks, old):
    with fmcomms5() as (bench, radio):
        if blocks:
            radio._rxadc.set_kernel_buffers_count(blocks)
        radio.rx()
        bench.room.transmit(ON_AIR)
        assert [loud(radio.rx()[0]) for _ in range(5)] == [False] * old + [True] * (5 - old)


@libiio
def test_samples_are_twelve_bit_counts_that_clip():
    with fmcomms5() as (bench, radio):
        bench.room.transmit(1000 * ON_AIR)
        row = radio.rx()[0]
        assert (row.real.min(), row.real.max()) == (-2048, 2047)


@libiio
def test_the_dac_drops_four_bits_and_its_gain_follows_the_calibration():
    with fmcomms5() as (bench, radio):
        sent = spy_on_air(bench.room)
        radio.tx([np.full(64, value, complex) for value in (16384 + 15, 0.9, 15j, -16384j)])
        half_scale = 0.5 * np.sqrt(10 ** ((4 - 10 - 30) / 10))
        assert sent[-1][:, 0] == pytest.approx([half_scale, 0, 0, -1j * half_scale])


@libiio
def test_destroying_the_buffer_hands_the_dac_to_its_test_tones():
    with fmcomms5() as (bench, radio):
        radio.tx([np.zeros(64, complex)] * 4)
        assert not bench.room.on_air
        radio.tx_destroy_buffer()
        radio.tx_hardwaregain_chan0 = radio.tx_hardwaregain_chan1 = -89.75
        assert bench.room.on_air
        radio.dds_scales = [0] * 8
        assert bench.room.on_air, "chip B has tones of its own"
        radio.dds_scales = [0] * 16
        assert not bench.room.on_air


@libiio
def test_a_chip_left_on_another_carrier_neither_hears_nor_is_heard():
    with fmcomms5() as (bench, radio):
        radio.rx_lo_chip_b = radio.tx_lo_chip_b = 2_400_000_000
        radio.gain_control_mode_chip_b_chan0 = "manual"
        radio.rx_hardwaregain_chip_b_chan0 = 30
        sent = spy_on_air(bench.room)
        radio.tx([np.full(64, 2**14, complex)] * 4)
        assert np.abs(sent[-1][2]).max() < 1e-6 * np.abs(sent[-1][0]).max()
        rows = radio.rx()
        assert loud(rows[0]) and not loud(rows[2])


@libiio
def test_gains_have_the_chips_limits_and_steps():
    with fmcomms5() as (_, radio):
        radio.tx_hardwaregain_chan0 = -10.1
        assert radio.tx_hardwaregain_chan0 == -10
        for name, value in (
            ("tx_hardwaregain_chan0", 1),
            ("rx_hardwaregain_chan0", 63),
            ("rx_lo", 7 * 10**9),
        ):
            with pytest.raises(OSError, match="Invalid argument"):
                setattr(radio, name, value)
        radio.rx_hardwaregain_chan1 = 5
        assert radio.rx_hardwaregain_chan1 == 62, "a gain is ignored outside manual mode"


@libiio
def test_a_stale_fault_repeats_the_buffer_before():
    with fmcomms5(sim__faults__radar__stale_every=2) as (_, radio):
        captures = []
        for _ in range(3):
            captures.append(np.array(radio.rx()))
            radio.rx_destroy_buffer()
        assert np.array_equal(captures[1], captures[0]) and not np.array_equal(captures[2], captures[1])


@libiio
def test_an_adrv9009_board_has_a_fixed_rate_and_one_lo_a_chip():
    import adi

    with opened(generic()) as (bench,):
        radio = adi.adrv9009_zu11eg_fmcomms8(bench.addresses["radar"]["uri"])
        radio.trx_lo_chip_c = 5_500_000_000
        assert (radio.trx_lo, radio.trx_lo_chip_c, radio.rx_sample_rate) == (
            2_400_000_000,
            5_500_000_000,
            1e6,
        )
        with pytest.raises(OSError, match="Permission denied"):
            radio._set_iio_attr("voltage0", "sampling_frequency", False, 2_000_000)


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (b"HELLO", errno.EINVAL),
        (b"READ", errno.EINVAL),
        (b"READ nothing ensm_mode", errno.ENODEV),
        (b"READ iio:device0 INPUT voltage9 hardwaregain", errno.ENOENT),
        (b"WRITE iio:device0 ensm_mode many", errno.EINVAL),
        (b"WRITE iio:device0 OUTPUT voltage0 hardwaregain 3\r\nnan", errno.EINVAL),
        (b"OPEN iio:device1 2000000000 00000003", errno.ENOMEM),
        (b"READBUF iio:device1 64", errno.EBADF),
    ],
)
def test_a_wrong_command_gets_an_errno_and_the_connection_goes_on(command, code):
    with opened(lab()) as (bench,):
        port = int(bench.addresses["user1"]["uri"].rpartition(":")[2])
        with (
            socket.create_connection(("127.0.0.1", port), timeout=10) as client,
            client.makefile("rb") as lines,
        ):
            client.sendall(command + b"\r\nVERSION\r\n")
            assert (lines.readline(), lines.readline()[:5]) == (b"-%d\n" % code, b"0.25.")
