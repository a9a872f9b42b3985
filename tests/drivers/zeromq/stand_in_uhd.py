"""Runs a compiled usrp.py under real GNU Radio, with a stand-in for UHD. UHD itself is never loaded.

A stand-in radio is named as `product=n310,serial=N`. It has its model's clock and channels, takes the nearest
rate that divides the clock, and holds an X310's worth of samples before they reach the air. Each receive channel
hears the first transmit channel, plus a constant that names the radio and the channel.
"""

import os
import sys
import threading
import time
import types

import gnuradio
import numpy as np
from gnuradio import gr

MODELS = {"n310": (125e6, 4), "x310": (200e6, 2), "x410": (122.88e6, 4), "b210": (40e6, 2)}
BUFFERED = 131_072
on_air = [0j]


class StandInRadio(gr.sync_block):
    def __init__(self, args, channels, transmit):
        keys = dict(pair.split("=") for pair in args.split(","))
        self.clock_hz, most = MODELS[keys["product"]]
        self.clock_hz = float(keys.get("master_clock_rate", self.clock_hz))
        if len(channels) > most:
            raise IndexError("channel out of range")
        ports = [np.complex64] * len(channels)
        gr.sync_block.__init__(self, "radio", ports * transmit, ports * (not transmit))
        self.serial, self.gains, self.carriers = int(keys["serial"]), {}, {}
        self.held = np.zeros(BUFFERED, np.complex64)

    def work(self, inputs, outputs):
        count = min(len((inputs or outputs)[0]), 4096)
        time.sleep(count / self.rate_hz)
        if inputs:
            on_air[0], self.held = self.held[count - 1], np.r_[self.held[count:], inputs[0][:count]]
        for channel, output in enumerate(outputs):
            output[:count] = on_air[0] + 0.01j * (10 * self.serial + channel)
        return count

    def set_samp_rate(self, rate_hz):
        self.rate_hz = self.clock_hz / round(self.clock_hz / rate_hz)

    def get_samp_rate(self):
        return self.rate_hz

    def get_clock_rate(self, motherboard):
        return self.clock_hz

    def get_num_mboards(self):
        return 1

    def set_center_freq(self, carrier_hz, channel):
        self.carriers[channel] = carrier_hz

    def get_center_freq(self, channel):
        return self.carriers[channel]

    def set_gain(self, gain_db, channel):
        self.gains[channel] = min(gain_db, 60)

    def get_gain(self, channel):
        return self.gains[channel]

    def set_antenna(self, *_):
        pass

    set_clock_source = set_time_source = set_time_unknown_pps = set_antenna


uhd = gnuradio.uhd = sys.modules["gnuradio.uhd"] = types.ModuleType("gnuradio.uhd")
uhd.stream_args = lambda cpu_format, args, channels: channels
uhd.tune_request = lambda carrier_hz, offset_hz: carrier_hz
uhd.time_spec = float
uhd.usrp_sink = lambda args, channels, tag: StandInRadio(args, channels, True)
uhd.usrp_source = lambda args, channels: StandInRadio(args, channels, False)

# It ends when its input closes, so it cannot outlive the test.
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
sys.path.insert(0, ".")
__import__("usrp").main()
