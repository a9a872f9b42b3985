import struct

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from drivers.zeromq import pmt, stream

finite = st.floats(allow_nan=False)
scalars = st.one_of(
    st.booleans(),
    st.integers(-(2**63), 2**63 - 1),
    finite,
    st.builds(complex, finite, finite),
    st.text(max_size=8),
    st.binary(max_size=8),
)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, min_size=1, max_size=3)
    ),
    max_leaves=6,
)


@given(values)
def test_a_value_survives_serialization(value):
    assert pmt.deserialize(pmt.serialize(value)) == value


def test_a_matrix_is_big_endian_vectors_of_complex_scalars():
    expected = "08 00000001 08 00000001 05 3ff0000000000000 c000000000000000"
    assert pmt.serialize([[1 - 2j]]) == bytes.fromhex(expected)


@given(values, st.data())
def test_a_value_that_is_cut_short_is_refused(value, data):
    whole = pmt.serialize(value)
    with pytest.raises(pmt.FormatError):
        pmt.deserialize(whole[: data.draw(st.integers(0, len(whole) - 1))])


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"\x08\xff\xff\xff\xff\x00", "cut short"),
        (b"\x0a\x0b\xff\xff\xff\xff\x00", "cut short"),
        (b"\x07" * 5000, "nested"),
        (b"\x09\x00\x06", "dictionary"),
        (b"\x0a\x63\x00\x00\x00\x00\x00", "uniform vector"),
        (b"{}", "no PMT type"),
    ],
)
def test_a_malformed_value_is_refused_before_anything_is_allocated(data, reason):
    with pytest.raises(pmt.FormatError, match=reason):
        pmt.deserialize(data)


def test_a_stream_is_little_endian_complex64_with_the_antennas_interleaved():
    items = stream.interleave(np.array([[1 + 2j, 5 + 6j], [3 + 4j, 7 + 8j]]))
    assert struct.unpack("<8f", items) == (1, 2, 3, 4, 5, 6, 7, 8)
    assert stream.pack(items, {}) == struct.pack("<HBQQ", 0x5FF0, 1, 0, 0) + items


@given(st.integers(0, 2**64 - 1), st.binary(max_size=40))
@example(0, b"1234")
def test_a_stream_message_gives_whole_samples_or_a_format_error(tag_count, rest):
    try:
        message = stream.unpack(struct.pack("<HBQQ", 0x5FF0, 1, 7, tag_count) + rest)
    except pmt.FormatError:
        assert tag_count or len(rest) % 8
    else:
        assert message.offset == 7
        assert rest.endswith(message.samples.tobytes())
        assert tag_count or message.samples.nbytes == len(rest)
