"""Each flaw alone, at its level and at three times it, judged as benchmarks/lab.py judges.

    python benchmarks/flaws.py [--seed 1] [--only WORD ...]

The bench is `office` with all of its flaws switched off but one. Three times a level in dB is 9.5 dB more. It
prints a Markdown table, and fails if a point without a flag is more than 1 dB and its interval off a detector.
"""

import argparse

from lab import covers, judged_run

OFF = {
    "sim.carrier_leakage_db": "none",
    "sim.rx_dc_db": "none",
    "sim.dc_notch_hz": 0,
    "sim.tx_image_db": "none",
    "sim.rx_image_db": "none",
    "sim.tx_third_order_db": "none",
    "sim.rx_third_order_db": "none",
    "sim.filter_droop_db": 0,
    "sim.chain_delay_s": 0,
    "sim.clock_error_ppm": 0,
    "sim.synthesiser_noise_deg": 0,
    "sim.chain_walk_deg": 0,
    "sim.state_error_db": 0,
    "sim.state_error_deg": 0,
    "indoor.wall_reflection": 0,
    "indoor.coupling_db": "none",
}
# Each flaw's keys, with their values at its level and at three times it.
FLAWS = {
    "carrier leakage": {"sim.carrier_leakage_db": (-50, -40.5)},
    "receiver DC": {"sim.rx_dc_db": (-60, -50.5)},
    "DC notch": {"sim.dc_notch_hz": (300, 900)},
    "IQ images": {"sim.tx_image_db": (-50, -40.5), "sim.rx_image_db": (-50, -40.5)},
    "compression": {"sim.tx_third_order_db": (-50, -40.5), "sim.rx_third_order_db": (-50, -40.5)},
    "filters": {"sim.filter_droop_db": (1, 3)},
    "chain delays": {"sim.chain_delay_s": (3e-9, 9e-9)},
    "clock error": {"sim.clock_error_ppm": (2, 6), "radio.max_frequency_offset_hz": (20e3, 40e3)},
    "phase noise": {"sim.synthesiser_noise_deg": (0.59, 1.77)},
    "chain drift": {"sim.chain_walk_deg": (0.5, 1.5)},
    "walls": {"indoor.wall_reflection": (0.4, 1.0)},
    "coupling": {"indoor.coupling_db": (-20, -10.5)},
    "states off the table": {"sim.state_error_db": (1, 3), "sim.state_error_deg": (15, 45)},
    "extended target": {"indoor.target_scatterers": (4, 4), "indoor.target_size_m": (0.08, 0.24)},
    "bystander": {"indoor.bystander_rcs_m2": (0.5, 1.5)},
}


def row(name, level, values, seed):
    settings = OFF | values | {"run.seed": seed, "run.points": 1, "design.method": "joint"}
    (point,), found = judged_run("sim", *(f"{key}={value}" for key, value in settings.items()))
    cells, wrong = [""] * 4, False
    if found:
        each, users = found[0], [link.measured_db or float("nan") for link in point.links[:-1]]
        radar = each.radar.measured_db or float("nan")
        cells = [f"{min(users):.1f}", f"{radar:.1f}", f"{each.detector_db:.1f}", f"{each.thermal_db:.1f}"]
        wrong = (
            not point.flags
            and abs(radar - each.detector_db) > 1
            and not covers(each.radar, each.truth["radar"])
        )
    error = f"{point.values['sounding_error_db']:.0f}"
    print("|", " | ".join([name, level, error, *cells, point.flag_kinds]), "|", flush=True)
    return wrong, point.flags


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="*", default=[""])
    arguments = parser.parse_args()
    print(
        "| flaw | level | sounding's error | weaker user | radar | a detector gets | thermal noise alone | flags |"
    )
    print("|---" * 8 + "|")
    results = {"none": row("none", "", {}, arguments.seed)}
    for name, keys in FLAWS.items():
        for index, level in enumerate(("1×", "3×") if any(word in name for word in arguments.only) else ()):
            values = {key: levels[index] for key, levels in keys.items()}
            results[f"{name} {level}"] = row(name, level, values, arguments.seed)
    for name, (_, flags) in results.items():
        for flag in flags:
            print(f"\n{name}: {flag}")
    raise SystemExit(any(wrong for wrong, _ in results.values()))


if __name__ == "__main__":
    main()
