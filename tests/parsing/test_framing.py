import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES
from edge_agent.parsing.messages.framing import Framer, JoinedMidway

LINES = st.text("0123456789.,°{}", min_size=1).map(str.encode)
MAPS = st.dictionaries(st.sampled_from(["a", "flow"]), st.integers(0, 20) | st.floats(), min_size=1)


@given(
    payloads=st.lists(LINES | MAPS.map(msgpack.packb)),
    ending=st.sampled_from([b"\n", b"\r\n", b"\r"]),
    step=st.integers(1, 40),
)
def test_lines_and_maps_come_out_whole_however_the_bytes_are_cut(payloads, ending, step):
    data = b"".join(one if 0x80 < one[0] < 0x90 else one + ending for one in payloads)
    framer = Framer()
    pieces = [data[at : at + step] for at in range(0, len(data), step)]
    assert [one for piece in pieces for one in framer.feed(piece)] == payloads


def test_half_a_line_waits_for_its_end():
    framer = Framer()
    assert (framer.feed(b"1\n23."), framer.feed(b"71\n4"), framer.finish()) == (
        [b"1"],
        [b"23.71"],
        [b"4"],
    )


def test_an_endless_line_is_passed_on_once_and_not_kept():
    framer = Framer()
    payloads = [one for _ in range(100) for one in framer.feed(b"7" * 30_000)]
    assert [len(one) for one in payloads] == [MAX_PAYLOAD_BYTES + 1]
    assert framer.feed(b"77\n1\n") == [b"1"]


def test_noise_that_starts_like_a_map_swallows_no_line():
    assert Framer().feed(b"\x85\xa2x\n1,2\n3,4\n") == [b"\x85\xa2x", b"1,2", b"3,4"]


@pytest.mark.parametrize(
    ("was_quiet", "data", "kept"),
    [
        (False, b"23.71\n23.72\n", [b"23.72"]),
        (False, b"\n23.71\n", [b"23.71"]),
        (False, b"flow\n23.71\n", [b"flow", b"23.71"]),
        (True, b"71\n23.72\n", [b"23.72"]),
        (True, b"3.71\n23.72\n", [b"23.72"]),
        (True, b"23.71\n23.72\n", [b"23.71", b"23.72"]),
    ],
)
def test_the_first_line_of_a_port_is_dropped_if_it_may_be_a_tail(was_quiet, data, kept):
    framer = JoinedMidway(was_quiet)
    assert [one for byte in data for one in framer.feed(bytes([byte]))] == kept


@given(
    cut=st.integers(1, 22),
    noise=st.sampled_from([b"", b"\xff\x00", b"boot"]),
    step=st.integers(1, 40),
)
def test_maps_are_found_again_after_a_cut_one_or_noise(cut, noise, step):
    maps = [msgpack.packb({"a": 21.5 + at, "b": 2.5}) for at in range(5)]
    data = maps[0][cut:] + b"".join(maps[1:3]) + noise + b"".join(maps[3:])
    framer = Framer()
    found = [one for at in range(0, len(data), step) for one in framer.feed(data[at : at + step])]
    assert [one for one in found if one in maps] == maps[1:]


def test_what_is_left_of_a_map_is_no_number_and_text_is_no_map():
    whole = msgpack.packb({"a": 53})
    assert Framer().feed(whole[-1:] + whole) == [b"5\x81", whole]
    text = "にabcdefghijk,1".encode()  # Its second and third bytes would start a map.
    assert Framer().feed(text + b"\n") == [text]
