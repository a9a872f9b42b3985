import cmath
import math
import pickle
import random
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from controller.cli.main import execute
from controller.config.boards import board
from controller.config.loading import load_config
from controller.errors import InputError
from controller.files.patterns import read_patterns
from controller.files.states import read_states

FIELD = Path(__file__).parent / "field"


def polar(*pairs):
    return [cmath.rect(10 ** (level_db / 20), math.radians(degrees)) for level_db, degrees in pairs]


def states(source, *overrides):
    return board(load_config("paper", overrides, {"surface.states": source})).states


@pytest.mark.parametrize(
    "content",
    [
        "amplitude_db,phase_deg\n-20,180\n0,90\n",
        "Measured states\n\nState;Amplitude;Phase (°)\n1;1;90°\n0;0,1;-180\n",
        "state,real,imag\nON,0,1\noff,-0.1,0\n",
        f"amplitude,phase_rad\n0.1,{math.pi}\n1,{math.pi / 2}\n",
        "freq_ghz,on_db,on_deg,off_db,off_deg\n6,0,100,-20,-170\n5,0,80,-20,170\n",
        "Frequency (MHz);state1_db;state1_deg;state0_db;state0_deg\n5500;0;90;-20;180\n",
        "frequency_hz,state,amplitude,phase_deg\n5e9,0,0.05,170\n5e9,1,1,0\n6e9,0,0.15,190\n5.5e9,1,1,90\n",
    ],
)
def test_every_form_of_state_table_gives_the_states_in_order(file, content):
    np.testing.assert_allclose(read_states(file(content), 5.5e9), [-0.1, 1j], atol=1e-12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("amplitude,phase_deg\n1,0\n", "expected 2 to 256 states, got 1"),
        ("amplitude,phase_deg\n1,0\n1,0\n", "same reflection"),
        ("amplitude,phase_deg\n-1.9,0\n1,180\n", "line 2: amplitude should be linear"),
        ("state,real,imag\n1,1,0\n2,-1,0\n", "state should count 0, 1, 2"),
        ("x,state,real,imag\n5,0,1,0\n5,1,-1,0\n6,0,1,1\n", "line 4: state 0 is listed twice"),
        ("freq_ghz,a_db,a_deg,b_db,c_db,c_deg\n5.5,0,0,0,0,9\n", "the column b_deg is missing"),
        ("freq_ghz,a_db,a_deg,b_db,b_deg\n5.5,0,0,0,9\n5.5,0,1,0,9\n", "two reflections at 5.5 GHz"),
        (
            "freq_ghz,a_db,a_deg,b_db,b_deg\n2,0,0,0,9\n3,0,1,0,9\n",
            "covers 2 to 3 GHz, but the carrier is 5.5",
        ),
        ("a,b\n1,0\n", "expected an amplitude and a phase.* Its columns are: a, b"),
    ],
)
def test_a_bad_state_table_is_refused_with_its_cause(file, content, message):
    with pytest.raises(InputError, match=message):
        read_states(file(content), 5.5e9)


def test_the_bundled_board_has_its_published_states_and_no_others():
    for state, (level_db, degrees) in zip(
        read_states("opensourceris", 5.53e9), [(-5.1, -170), (-1.8, 9)], strict=True
    ):
        assert abs(state - cmath.rect(10 ** (level_db / 20), math.radians(degrees))) < 0.01
    with pytest.raises(InputError, match="covers 5 to 6 GHz"):
        read_states("opensourceris", 2.4e9)
    with pytest.raises(InputError, match="one of: ideal, opensourceris"):
        read_states("opensource", 5.5e9)


def test_the_bundled_table_agrees_with_its_source(reference_data):
    source = str(reference_data / "data" / "opensourceris_reflection.csv")
    for hertz in (5e9, 5.5004e9, 6e9):
        np.testing.assert_array_equal(read_states("opensourceris", hertz), read_states(source, hertz))


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("order_volts.csv", polar((-1, -135), (-2, -45), (-3, 45), (-1.5, 135))),
        ("order_onoff.csv", polar((-0.5, -10), (-2, 165))),
        ("state_names.csv", polar((-1, 15), (-2, -155))),
        ("varactor_table.csv", polar((-1, 100), (-4, 10), (-3, -80), (-0.5, -170))),
        ("touchstone_*.s1p", [-0.9j, 0.7j]),
    ],
)
def test_the_field_tables_give_their_right_states(name, right):
    np.testing.assert_allclose(states(FIELD / name), right, atol=1e-12)


S = "S(FloquetPort1:1,FloquetPort1:1)"
EXPORTS = {
    "hfss rows": f'"C [pF]","Freq [GHz]","mag({S}) []","ang_deg({S}) [deg]"\n'
    "2,5,0.1,170\n2,6,0.1,-170\n0.5,5,1,80\n0.5,6,1,100\n",
    "hfss one frequency": f'"Freq [GHz]","Phi [deg]","$L [mm]","dB({S}) []","cang_deg({S}) [deg]"\n'
    "5.5,0,7,-20,-180\n5.5,0,8,0,-270\n",
    "hfss columns": f"Freq [GHz],\"dB({S}) [] - C='1pF' Phi='0deg'\",\"dB({S}) [] - C='0.2pF' Phi='0deg'\","
    f"\"ang_deg({S}) [deg] - C='1pF' Phi='0deg'\",\"ang_deg({S}) [deg] - C='0.2pF' Phi='0deg'\"\n5.5,-20,0,180,90\n",
    "hfss unquoted": "Freq [GHz],R [ohm],re(S(1,1)) [],im(S(1,1)) []\n5.5,1,-0.1,0\n5.5,9,0,1\n",
    "cst runs": "".join(
        f'#Parameters = {{h=1.5; C={c}}}\n#"Frequency / GHz"\t"S1,1 ({run}) [Magnitude]"\t"S1,1 ({run}) [Phase]"\n'
        f"#-------------\n5.0\t{level}\t{angle - 9}\n6.0\t{level}\t{angle + 9}\n"
        for run, c, level, angle in ((1, 0.5, 0.1, 180), (2, 1.25, 1, 90))
    ),
    "cst one header": "".join(
        f'#Parameters = {{C={c}; h=1.5}}\n#"Frequency / GHz"\t"SZmax(1),Zmax(1) [Re]"\t"SZmax(1),Zmax(1) [Im]"\n'
        f"#-------------\n5.5\t{row}\n"
        for c, row in ((0.5, "-0.1\t0"), (1.25, "0\t1"))
    ),
    "cst aligned": "".join(
        f"      Frequency / GHz        S1,1 (C={c})/{part}\n{'-' * 50}\n      5.5      {value}\n\n"
        for part, values in (("abs,dB", (-20, 0)), ("arg,degrees", (180, 90)))
        for c, value in zip((0.5, 1.25), values, strict=True)
    ),
    "stimulus": "Stimulus,State,Log Mag(dB),Phase(°)\n5e9,1,0,80\n5e9,0,-20,170\n6e9,1,0,100\n6e9,0,-20,190\n",
    "code page": "Fréquence [MHz];Diode;Amplitude;Phase (°)\n5500;ON;1;90\n5500;OFF;0,1;–180\n".encode(
        "cp1252"
    ),
    "units below": "Bias,Magnitude,Phase\nV,dB,deg\n3,-20,180\n1,0,90\n",
    "dashes below": "bias[V],amplitude_db,phase_deg\nV,-,-\n3,-20,180\n1,0,90\n",
    "pasted": "```csv\nbias,amplitude_db,phase_deg\n3,－２０,180\n1,0,90\nTotal,-20,270\n```\n",
    "settings beside": "f_ghz,a_db,a_deg,b_db,b_deg,gain,angle\n5,-20,180,0,90,30,0\n6,-20,180,0,90,31,45\n",
    "notes beside": "real,imag,note\n-0.1,0,redo\n0,1,\n",
    "savetxt": "# amplitude phase_deg\n0.1,180\n1,90\n",
    "run together": "freqGHz,magdBOn,phaseDegOn,magdBOff,phaseDegOff\n5.5,0,90,-20,180\n".replace(
        "dBOn", "dB_On"
    ).replace("dBOff", "dB_Off"),
    "spaced header": "run; amplitude_db; phase_deg; Table angle\n7;-20;180;20\n8;0;90;20\n",
    "spaced header and rows": "Bias voltage; amplitude_db; phase_deg\n7; -20; 180\n8; 0; 90\n",
    "aligned": "Bias voltage   Amplitude (dB)   Phase (deg)\n7 -20 180\n8 0 90\n",
    "units after spaces": "Bias [V] Amplitude (dB) Phase (deg)\n7 -20 180\n8 0 90\n",
    "title like a header": "Amplitude, phase\nDate,2024\namplitude,phase_deg\n0.1,180\n1,90\n",
    "return loss": "code,Return loss (dB),Phase (deg)\n1,0,90\n0,20,180\n",
    "other results": "state,amplitude_db,phase_deg,std_db,std_deg,resonance_ghz\n0,-20,180,1,2,5\n1,0,90,2,1,6\n",
    "counted rows": ",f_ghz,V,mag,phase\n0,5,9,.1,180\n1,6,9,.1,180\n2,5,2,1,90\n3,6,2,1,90\n",
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_what_simulators_analysers_and_scripts_export_is_read(file, kind):
    np.testing.assert_allclose(read_states(file(EXPORTS[kind]), 5.5e9), [-0.1, 1j], atol=1e-12)


def wide(names):
    """The state in column i has the phase 10(i + 1)°."""
    header = ";".join(f"{name} [dB];{name} [deg]" for name in names)
    return f"Freq [GHz];{header}\n5.5;" + ";".join(f"0;{10 * (i + 1)}" for i in range(len(names)))


@pytest.mark.parametrize(
    ("names", "order"),
    [
        (["state10", "state2", "state1"], [2, 1, 0]),
        (["state10 S11", "state2 S11"], [1, 0]),
        (["state1 (0 V)", "state0 (5 V)"], [1, 0]),
        (["state0 V=5", "state1 V=0"], [0, 1]),
        (["V=14.2", "V=0.5", "V=3"], [1, 2, 0]),
        (["C=0,25", "C=0,5", "C=1"], [0, 1, 2]),
        (["V1p25", "V1p5", "V2"], [0, 1, 2]),
        (["V_0_5", "V_3", "V_14_2"], [0, 1, 2]),
        (["V=-5", "V=-2", "V=0"], [0, 1, 2]),
        (["V=0", "V=-2", "V=-5"], [0, 1, 2]),
        (["PinOn", "PinOff"], [1, 0]),
        (["bit1 OFF", "bit0 ON"], [1, 0]),
        (["on S11", "off S11"], [1, 0]),
        (["Trc1_S11 ON", "Trc2_S11 OFF"], [1, 0]),
        (["s11", "s10", "s01", "s00"], [3, 2, 1, 0]),
        (["180deg", "0deg"], [0, 1]),
        (["5 V", "0 V"], [0, 1]),
        (["short", "open"], [0, 1]),
        (["D1=0 D2=0", "D1=0 D2=1", "D1=1 D2=0", "D1=1 D2=1"], [0, 1, 2, 3]),
    ],
    ids=str,
)
def test_columns_are_ordered_as_documented(file, names, order):
    found = read_states(file(wide(names)), 5.5e9)
    assert np.degrees(np.angle(found)) == pytest.approx([10 * (i + 1) for i in order])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            (FIELD / "sweep_as_states.csv").read_text(),
            r"sweep of one state, whose frequency \(Frequency\) has no unit",
        ),
        ((FIELD / "sparams_as_states.csv").read_text(), r"one measurement's S-parameters \(S11, S21\)"),
        ("Stimulus,real,imag\n5e9,1,0\n6e9,0,1\n", "sweep of one state"),
        ("Częstotliwość [GHz],real,imag\n5,1,0\n6,0,1\n", "sweep of one state"),
        ("Frequency,real,imag\n27,1,0\n28,0,1\n", "has no unit"),
        ("x,amplitude_db,phase_deg\n5.4,0,10\n5.6,0,80\n", "look like frequencies"),
        ("n,x,amplitude_db,phase_deg\n0,5.4e9,0,10\n1,5.6e9,0,80\n", "look like frequencies"),
        ("Freq [GHz],Theta [deg],mag,phase\n5.5,0,1,10\n5.5,30,1,80\n", "a property of the wave"),
        ("Freq [GHz],C,L,mag,phase\n5.5,1,1,1,10\n5.5,1,2,1,20\n5.5,2,1,1,30\n5.5,2,2,1,40\n", "sweeps C, L"),
        ("freq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;im:Trc2_S21;\n5.5e9;1;0;0;1;\n", "S-parameters"),
        (wide([f"{S}", "S(FloquetPort1:2,FloquetPort1:1)"]), "S-parameters"),
        (wide(["SZmax(1),Zmax(1)", "SZmin(1),Zmax(1)"]), "S-parameters"),
        (wide(["S11 off", "S21 off", "S11 on", "S21 on"]), "S-parameters"),
        (wide(["S11", "S21", "reference"]), "S-parameters"),
        ("f_ghz,trace,mag,phase\n5.5,S11,1,20\n5.5,S21,1,90\n", "S-parameters"),
        (wide(["reflection", "transmission"]), "different waves"),
        (wide(["Theta='0deg'", "Theta='30deg'"]), "different waves"),
        (wide(["ON meas", "OFF meas", "ON sim", "OFF sim"]), "different waves or methods"),
        (wide(["V=-2", "V=0", "V=-5"]), "order .* is ambiguous"),
        (wide(["C=1 R=9", "C=2 R=3"]), "order .* is ambiguous"),
        ("f_ghz,mag,phase,mag,phase\n5.5,1,20,1,90\n", "name no state"),
        ("amplitude,phase\n1,0\n1,3.14\n", "degrees or radians"),
        ("Bias voltage amplitude_db phase_deg\n7 -20 180\n8 0 90\n", "expected an amplitude and a phase"),
        ("amplitude_db,phase_deg\nNaN,NaN\n0,9\namplitude_db,phase_deg\n0,90\n0,20\n", "line 2"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_ambiguous_or_holds_no_states_is_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        read_states(file(content), 5.5e9)


@pytest.mark.parametrize(
    ("content", "option"),
    [
        (
            "5.5,0,90,-20,180\n",
            "state_columns={freq_ghz=1, state1_db=2, state1_deg=3, state0_db=4, state0_deg=5}",
        ),
        ("a,b\n0.1,180\n1,90\n", 'state_columns={amplitude="a", phase_deg="B"}'),
        ("state,real,imag\n2,-0.1,0\n1,0,1\n", "state_columns.parameter=state"),
        (
            "f_ghz,on TE re,on TE im,off TE re,off TE im,on TM re,on TM im\n5.5,0,1,-0.1,0,1,1\n",
            "state_columns.reflection=TE",
        ),
        ("x,real,imag\n5.4,-0.1,0\n5.6,0,1\n", "state_columns.parameter=x"),
        ("V,S11 re,S11 im,S21 re,S21 im\n0,1,1,-0.1,0\n5,1,1,0,1\n", "state_columns.reflection=S21"),
        (
            "V,a_db,a_deg,b_db,b_deg\n0,1,1,-20,180\n5,1,1,0,90\n",
            'state_columns={amplitude_db="b_db", phase_deg="b_deg"}',
        ),
        (
            "f_ghz,Theta [deg],C,real,imag\n5.5,0,1,1,1\n5.5,0,2,1,0\n5.5,30.0,1,-0.1,0\n5.5,30.0,2,0,1\n",
            "state_where.theta_deg=30",
        ),
    ],
)
def test_a_config_can_say_what_was_meant(file, content, option):
    np.testing.assert_allclose(states(file(content), f"surface.{option}"), [-0.1, 1j], atol=1e-12)


@pytest.mark.parametrize(
    ("ending", "form"),
    [
        ("s1p", "! cell\n# MHz S MA R 50\n5500 {level} {angle}\n"),
        ("S1P", "# Hz S MA R 50.0\r\n5,5e9\t{level}\t{angle}\r\n"),
        (
            "ts",
            "[Version] 2.0\n# GHz S MA R 50\n[Number of Ports] 1\n[Network Data]\n5.5 {level} {angle}\n[End]\n",
        ),
        (
            "csv",
            "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(MAG),S11(DEG)\n5500000000,{level},{angle}\nEND\n",
        ),
        ("csv", "# Version 1.00\n#\nfreq[Hz];mag:Trc1_S11;ang:Trc1_S11;\n5.5e9;{level};{angle};\n"),
    ],
)
def test_a_file_for_each_state_is_read_as_a_list_a_pattern_or_a_folder(file, tmp_path, ending, form):
    levels = ("1e-1", 180), ("1", 90)
    files = [
        file(form.format(level=level, angle=angle), f"bias_{volts}V.{ending}")
        for volts, (level, angle) in zip(("2.5", "10"), levels, strict=True)
    ]
    for source in (files, tmp_path / "bias_*", tmp_path):
        np.testing.assert_allclose(states(source), [-0.1, 1j], atol=1e-12)
    np.testing.assert_allclose(states(files[::-1]), [1j, -0.1], atol=1e-12)


def test_amplitudes_and_phases_may_come_in_two_files(file):
    levels = file(f'"C [pF]","Freq [GHz]","dB({S}) []"\n1,5.5,-20\n2,5.5,0\n', "levels.csv")
    phases = file(f'"C [pF]","Freq [GHz]","ang_deg({S}) [deg]"\n1,5.5,180\n2,5.5,90\n', "phases.csv")
    np.testing.assert_allclose(states([levels, phases]), [-0.1, 1j], atol=1e-12)


def test_two_port_files_must_say_which_parameter_reflects(file):
    rows = {"off": "1 0 -0.1 0 0 0 1 0", "on": "1 0 0 1 0 0 1 0"}
    files = [file(f"# GHz S RI R 50\n5.5 {row}\n", f"{name}.s2p") for name, row in rows.items()]
    with pytest.raises(InputError, match="S-parameters"):
        states(files)
    np.testing.assert_allclose(states(files, "surface.state_columns.reflection=S21"), [-0.1, 1j])


def test_files_whose_names_give_no_order_must_be_listed(tmp_path):
    for number, name in enumerate(("short", "open")):
        shutil.copy(FIELD / f"touchstone_{number}.s1p", tmp_path / f"{name}.s1p")
    with pytest.raises(InputError, match="do not tell which state is which"):
        states(tmp_path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_bad_touchstone_file_is_refused_and_never_unpickled(file, tmp_path):
    sprung = tmp_path / "sprung"
    for content in (pickle.dumps(Trap(sprung), 0), "", "# GHz S RI\n5.5 1\n", "# GHz S RI\n5.5 nan 0\n"):
        with pytest.raises(InputError, match=r"bad\.s1p"):
            states([file(content, "bad.s1p"), FIELD / "touchstone_1.s1p"])
    assert not sprung.exists()


@pytest.mark.parametrize(
    "command",
    [
        ["run", "bench.toml", "--dry-run"],
        ["design", str(FIELD / "channel_names.mat"), "--config", "bench.toml", "--out", "d", "--no-polish"],
    ],
)
def test_each_command_shows_the_states_once(command, file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for number in (0, 1):
        shutil.copy(FIELD / f"touchstone_{number}.s1p", tmp_path)
    file(
        'base = "paper"\ndesign.sensing = "none"\nsurface.states = ["touchstone_0.s1p", "touchstone_1.s1p"]',
        "bench.toml",
    )
    for _ in range(2):
        assert execute(command) == 0
        shown = capsys.readouterr().err
        assert shown.count("0: -0.92 dB, -90.0°  (touchstone_0.s1p)\n  1: -3.10 dB, 90.0°") == 1


def test_a_damaged_table_gives_states_or_a_clear_error_and_never_a_traceback(file):
    rng = random.Random(0)
    samples = [*EXPORTS.values(), *(path.read_text() for path in sorted(FIELD.glob("*.csv")))]
    scraps = [*',;\t\n "#[(-.e0%', "", "1e999", "dB", "state", "Hz", "²", "ON"]
    for _ in range(400):
        text = rng.choice(samples)
        text = text if isinstance(text, str) else text.decode("cp1252")
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(scraps) + text[at + rng.choice((0, 1, 5, 40)) :]
        with suppress(InputError):
            assert np.isfinite(read_states(file(text), 5.5e9)).all()
        with suppress(InputError):
            assert np.isfinite(read_patterns(file(text)).power_dbm).all()
