from pathlib import Path

import numpy as np
import pytest

from controller.errors import InputError
from controller.files.patterns import format_pattern, read_patterns

FIELD = Path(__file__).parent / "field"


def best(table):
    return len(table.bits), format_pattern(table.bits[table.power_dbm.argmax()]), table.power_dbm.max()


def assert_two(table):
    assert [format_pattern(bits) for bits in table.bits] == ["0x0E10", "0xA001"]
    assert table.power_dbm == pytest.approx([-50, -40])


@pytest.mark.parametrize("name", ["spaced_header", "power_names", "no_header", "pattern_ids"])
def test_the_field_tables_give_their_best_pattern(name):
    codebook = FIELD / "pattern_ids_codebook.csv" if name == "pattern_ids" else None
    table = read_patterns(FIELD / f"{name}.csv", codebook=codebook)
    assert (*best(table), table.pooled) == (14, "0x7777", -51.87, None)


BITS = "0000111000010000", "1010000000000001"


@pytest.mark.parametrize(
    "content",
    [
        "N; Pattern; Power; Rx Angle; Tx Angle; a\n0;0x0E10;-50;-20;-5;1;\n1;0xA001;-40;-21;-5;1;\n",
        "Pattern ID,Pattern,Tx power (dBm),Rx power (dBm),noise_dbm\n1,0e10,10,-50,-90\n2,a001,11,-40,-91\n",
        "config\tRSSI\n0E10\t-50\nA001\t-40\n",
        "codeword,S21 [dB],S21 [deg]\n0E10,-50,-10\nA001,-40,-70\n",
        "hex,P (mW)\n0E10,1e-5\nA001,1e-4\n",
        "Wzorzec;Moc\n0x0E10;-50,0\n0xA001;-40,0\n",
        "pattern,level\n0x0E10,-50 dBm\n0xA001,-40 dBm\n",
        "0x0E10 -50\n0xA001 -40\n",
        "Tuesday's run\n1;0e10;-50,0;5500000000\n2;a001;-40,0;5500000000\n",
        "2025-04-30 10:00:01,0x0E10,-50\n2025-04-30 10:00:02,0xA001,-40\n",
        "pattern,power\n{},-50\n{},-40\n".format(*BITS),
        "state;power\n{};-50\n{};-40\n".format(*(str(list(map(int, bits))) for bits in BITS)),
        "{},-50\n{},-40\n".format(*map(",".join, BITS)),
    ],
    ids=lambda content: content[:24],
)
def test_a_labs_own_columns_are_found_and_the_choice_is_told(file, content):
    table = read_patterns(file(content))
    assert_two(table)
    assert table.notes


@pytest.mark.parametrize(
    ("content", "message", "meant"),
    [
        (
            "pattern,rx1_dbm,rx2_dbm\n0e10,-1,-50\na001,-2,-40\n",
            "rx1_dbm, rx2_dbm could each",
            {"power_dbm": "RX2 (dBm)"},
        ),
        ("0x0e10,-1,-50\n0xa001,-2,-40\n", "column 2, column 3 could each", {"power_dbm": "3"}),
        ("pattern,power\n0e10,1e-8\na001,1e-7\n", "in dBm or linear", {"power_w": "power"}),
        ("a,b,power\n0x0e10,0xffff,-50\n0xa001,0x0000,-40\n", "a, b could each", {"pattern_hex": "a"}),
    ],
)
def test_an_ambiguous_column_is_refused_until_it_is_named(file, content, message, meant):
    with pytest.raises(InputError, match=f"(?s){message}.*--column"):
        read_patterns(file(content))
    assert_two(read_patterns(file(content), columns=meant))


def test_hex_digits_that_look_like_bits_stay_hex_under_the_documented_name(file):
    assert read_patterns(file("pattern_hex,power_dbm\n01100110,-50\n11111111,-40\n")).bits.shape == (2, 32)


def test_numbers_of_patterns_never_pass_for_patterns(file):
    two_digits = file("pattern_hex,power_dbm\n" + "".join(f"{n},-{n}\n" for n in range(10, 40)))
    for path in (FIELD / "pattern_ids.csv", two_digits):
        with pytest.raises(InputError, match="--codebook"):
            read_patterns(path)


@pytest.mark.parametrize(
    ("table", "book"),
    [
        ("id,pattern,power\n1,7,-50\n2,3,-40\n", "id,pattern_hex\n1,FFFF\n2,0000\n3,A001\n7,0E10\n"),
        ("N;Power\n7;-50\n3.0;-40\n", "N;Angle;Pattern\n3;7;0xA001\n7;3;0x0E10\n"),
        ("pattern,f,power\n7,55e8,-50\n3,55e8,-40\n", "3,0xA001\n7,0x0E10\n"),
        ("7,-50\n3,-40\n", "3,0xA001\n7,0x0E10\n"),
        ("beam,power\nleft,-50\nright,-40\n", "beam,pattern\nright,0xA001\nleft,0x0E10\n"),
        ("pattern,power\n1,-50\n0,-40\n", "0xA001\n0x0E10\n0xFFFF\n"),
        ("pattern,power\n2,-50\n1,-40\n", "0xA001\n0x0E10\n"),
    ],
)
def test_a_codebook_gives_the_patterns_of_their_numbers(file, table, book):
    assert_two(read_patterns(file(table), codebook=file(book, "book.csv")))


@pytest.mark.parametrize(
    ("book", "message"),
    [
        ("0xA001\n0x0E10\n0xFFFF\n", "from 0 or from 1"),
        ("id,pattern\n1,0xA001\n3,0x0E10\n", "line 2: .* has no pattern '2'"),
        ("id,pattern\n1,0xA001\n2,0x0E10\n2,0xFFFF\n", "line 4 repeats"),
    ],
)
def test_a_codebook_that_leaves_doubt_is_refused(file, book, message):
    with pytest.raises(InputError, match=message):
        read_patterns(file("pattern,power\n2,-50\n1,-40\n"), codebook=file(book, "book.csv"))


def test_pooled_frequencies_are_named_and_can_be_selected():
    pooled = read_patterns(FIELD / "pooled.csv").pooled
    assert all(text in pooled for text in ("disagree", "frequency_hz", "--where frequency_hz=5200000000"))
    table = read_patterns(FIELD / "pooled.csv", where={"frequency_hz": "5.5e9"})
    assert (*best(table), table.pooled) == (14, "0x5555", -45.02, None)
    with pytest.raises(InputError, match="Its values are: 5200000000, 5500000000, 5800000000"):
        read_patterns(FIELD / "pooled.csv", where={"frequency_hz": "5.5"})


@pytest.mark.parametrize("places", [1, 3])
def test_pooled_places_are_told_from_honest_repeats(file, places):
    rng = np.random.default_rng(0)
    levels = rng.normal(-50, 5, (places, 20))
    rows = [
        f"0x{n:04X},{n % 4},{repeat},{place},{levels[place, n] + rng.normal(0, 0.3):.2f}"
        for place, repeat, n in np.ndindex(places, 2, 20)
    ]
    pooled = read_patterns(file("\n".join(["pattern,beam azimuth,repeat,spot,power", *rows]))).pooled
    assert pooled is None if places == 1 else "values of spot (0, 1, 2). " in pooled


def test_blank_lines_are_skipped_and_still_counted(file):
    with pytest.raises(InputError, match="line 2000003: power_dbm"):
        read_patterns(file("pattern_hex,power_dbm\nff,-4" + "\n,\n" * 10**6 + "\n0f,x"))
