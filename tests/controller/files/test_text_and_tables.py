import codecs
import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.files.patterns import format_pattern, parse_pattern, read_patterns
from controller.files.tables import write_table
from controller.files.text import read_text


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_text_is_the_same_in_every_encoding_and_line_end(file, encoding, line_end):
    text = "# θ in °\nseed = 1\n"
    assert read_text(file(text.replace("\n", line_end).encode(encoding)), 1000) == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\n# 45°".encode("cp1252"), "line 2: byte 0xB0 is not UTF-8"),
        (codecs.BOM_UTF16_LE + b"a\0b", "cut off"),
        (b"seed = 1\0\0", "binary data"),
        (b"PK\x03\x04", "save it as CSV"),
        (b"a" * 101, "101 bytes; the limit is 100 bytes"),
    ],
)
def test_what_is_not_text_is_refused_with_its_cause(file, content, message):
    with pytest.raises(InputError, match=message):
        read_text(file(content), 100)


def test_the_first_digits_highest_bit_is_the_first_element():
    assert parse_pattern("0x8001", 16).tolist() == [1, *[0] * 14, 1]
    assert parse_pattern("a8", 5).tolist() == [1, 0, 1, 0, 1]


@given(st.lists(st.integers(0, 1), min_size=1, max_size=300))
def test_a_pattern_survives_as_text(bits):
    text = format_pattern(np.array(bits))
    assert int(text, 16) >> -len(bits) % 4 == int("".join(map(str, bits)), 2)
    assert parse_pattern(text[2:].lower(), len(bits)).tolist() == bits


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ff", "2 hex digits; expected 3"),
        ("0xfg0", "'g'"),
        ("fff", "past its 10"),
        ("1,2E+11", "rounded"),
        ("", "empty"),
    ],
)
def test_a_wrong_pattern_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_pattern(text, 10)


@pytest.mark.parametrize(
    "content",
    [
        "pattern_hex,power_dbm\n0x0e10,-46.5\n0xA001,-40\n",
        "Pattern_Hex;POWER_DBM\r\n-;[dBm]\r\n0E10;-46,5\r\na001;-40\r\n",
        'Bench 2, "Tuesday\n\n,,\nn,Power (dBm),pattern hex,\n1,"-46,5",0X0E10,\n,,\n\n2,-40,A001,\n',
        'sep=;\npattern_hex;power_dbm\n\'0e10;−46.5 dBm\n# moved\npattern_hex;power_dbm\n="a001";-4.0E+01',
        "pattern_hex\tpower_dbm\n0e 10\t-46,5\n#0XA001\t-40\n".encode("utf-16"),
        "Büro, 20 °C\npattern_hex   power_dbm\n0e10   -46.5\na001   -40\n".encode("cp1252"),
    ],
)
def test_a_pattern_table_is_the_same_however_a_spreadsheet_saved_it(file, content):
    table = read_patterns(file(content))
    assert [format_pattern(bits) for bits in table.bits] == ["0x0E10", "0xA001"]
    assert table.power_dbm.tolist() == [-46.5, -40]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "a header but no rows"),
        (",mW\nff,0.1", "line 2"),
        ("ff,-46,5", "line 2 has 3 cells, but the header has 2"),
        ("ff,-46\n0f,NaN", "line 3: power_dbm should be a finite number, got 'NaN'"),
        ("ff,-46\n0f", "line 3: power_dbm .* the cell is empty"),
        ("ff,-46\nf,-40\nf0,-41", "line 3, pattern_hex: The pattern has 1 hex digits; expected 2"),
        ('ff,-46.5\n0f,"-1,234"', "one mark may separate thousands"),
        ("ff,-46514", "within ±300, got -46514"),
        ('ff,-46\n"0f,-40\nf0,-41', "line 3 is not CSV"),
        ("f" * 4097 + ",-40", "16388 elements; the limit is 16384"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_pattern_table_names_its_line_and_column(file, rows, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_patterns(file(f"pattern_hex,power_dbm\n{rows}\n"))


def test_a_table_without_its_columns_says_which_it_needs(file):
    with pytest.raises(InputError, match=r"pattern_hex and power_dbm. Its first line is 'Dear lab'"):
        read_patterns(file("Dear lab\nno table here\n"))


def test_written_text_cannot_run_as_a_formula(tmp_path):
    write_table(tmp_path / "out.csv", ["a", "b", "c"], [["=1+1", "-3.5", "x,y"]])
    assert list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[1] == ["'=1+1", "-3.5", "x,y"]
