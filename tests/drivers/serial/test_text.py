import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.serial.text import TextParser, encode_lines
from tests.drivers.rig import (
    DAMAGE,
    damaged,
    joined,
    parse,
    peak_bytes_while_refusing,
    random_samples,
)

BOOT = (
    b"3,4\r\nets Jun  8 2016 00:22:57\r\nload:0x3fff0018,len:4\r\n\xfe\x80\0\r\n3\n2\n1\nch1,ch2\n"
)


@pytest.mark.parametrize("piece_bytes", [3, 64, 10**6])
@pytest.mark.parametrize(
    ("line", "options"),
    [
        (b"1,-2.5,30\n", {}),
        (b"1 -2.5 30\r\n", {}),
        (b"1\t-2.5\t30\r", {}),
        (b" +1, -2.50,,3e1,\r\n\r\n", {}),
        (b"1;-2.5;30;\n", {}),
        (b"1,-2.5,30;\n", {}),
        (b"a:1,mic_2:-2.5,3: 30\n", {}),
        (b"Mic 1:1,Mic 2: -2.5,Left rear mic:30\n", {}),
        (b"Mic 1:1 Mic 2:-2.5 Mic 3:30\n", {}),
        (b"Mic 1:1;Mic 2:-2,5;Mic 3:30\n", {"delimiter": ";"}),
        (b"0x1,-2.5,0X1e\n", {}),
        (b"1;-2,5;30\n", {"delimiter": ";"}),
        (b"1|-2.5|30\n", {"delimiter": "|"}),
        (b"hot: 7 8 9\n>1,-2.5,30\n", {"prefix": ">"}),
    ],
)
def test_lines_as_sketches_print_them(line, options, piece_bytes):
    packets = parse(TextParser(**options), BOOT + line * 20, piece_bytes)
    assert joined(packets).tolist() == [[1, -2.5, 30]] * 20
    assert all(packet.lost == 0 for packet in packets[1:])


def test_the_first_line_may_have_lost_digits_so_it_is_not_used():
    assert joined(parse(TextParser(2), b"23,4\n123,4\n")).tolist() == [[123, 4]]


def test_hexadecimal_iq_and_one_channel():
    assert joined(parse(TextParser(2, hexadecimal=True), b"\n1f,0xA\n")).tolist() == [[31, 10]]
    assert joined(parse(TextParser(2, iq=True), b"\n1,2,3,4\n")).tolist() == [[1 + 2j, 3 + 4j]]
    assert joined(parse(TextParser(1), b"\n7\n8\n")).tolist() == [[7], [8]]


@pytest.mark.parametrize("dtype", ["u4", "f4", "f8"])
def test_values_survive_exactly(dtype):
    samples = random_samples(50, 3, dtype)
    assert np.array_equal(joined(parse(TextParser(), b"\n" + encode_lines(samples), 500)), samples)


@pytest.mark.parametrize(
    "bad",
    [b"1", b"1,2,3", b"1,nan", b"inf,2", b"1,ovf", b"1e999,2", b"1_0,2", b"1,2.2.2", b"1,\xb2"],
)
@pytest.mark.parametrize("channels", [None, 2])
def test_a_bad_line_is_a_gap_of_unknown_length(bad, channels):
    before, after = parse(TextParser(channels), b"\n" + b"1,2\n" * 3 + bad + b"\n3,4\n")
    assert (len(before.samples), after.samples.tolist(), after.lost) == (3, [[3, 4]], None)


def test_a_lasting_change_of_width_is_passed_on():
    packets = parse(TextParser(), b"\n" + b"1,2\n" * 5 + b"1,2,3\n" * 9)
    assert [packet.samples.shape for packet in packets] == [(5, 2), (9, 3)]


@pytest.mark.parametrize(
    ("line", "options", "words"),
    [
        (b"1,5;2,5\n", {}, "delimiter=;"),
        (b"a:1,5;b:2,5\n", {}, "delimiter=;"),
        (b"512\n", {}, "channels=1"),
        (b"1,2,3\n", {"iq": True}, "I, then Q"),
        (b"\xf8\x80\n", {}, "baud="),
        (b"1,2\n", {"prefix": ">"}, "start with '>'"),
        (b"1," * 1025 + b"\n", {}, "1,024"),
        (b"1" + b" " * 70_000 + b"2\n", {"channels": 2}, "limit of 65,536"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_lines_that_cannot_be_used_are_explained(line, options, words):
    parser = TextParser(**options)
    assert parse(parser, line * 10) == []
    assert words in parser.problem


def test_an_endless_line_is_not_kept():
    parser = TextParser(2)
    assert peak_bytes_while_refusing(parser, b"1," * 2**15) < 2**20
    assert "limit" in parser.problem
    assert joined(parse(parser, b"\n5,6\n")).tolist() == [[5, 6]]


@settings(max_examples=100)
@given(DAMAGE, st.integers(5, 500))
def test_damage_spares_the_other_lines_however_the_stream_is_cut(damage, piece_bytes):
    samples = random_samples(60, 3, "i2")
    stream = damaged(b"\n" + encode_lines(samples), damage)

    def rows(*piece):
        return [row for p in parse(TextParser(3), stream, *piece) for row in p.samples.tolist()]

    assert rows(piece_bytes) == rows()
    intact = [row for row in samples if b"\n" + encode_lines(row[None]) in stream]
    assert {tuple(row) for row in intact} <= {tuple(row) for row in rows()}


def test_hexadecimal_is_taken_but_a_boot_log_is_not():
    log = b"\n" + b"load:0x3fff0030,len:1344\n" * 4
    assert joined(parse(TextParser(), log + b"a:0x1F,b:0xA\n" * 3)).tolist() == [[31, 10]] * 3
