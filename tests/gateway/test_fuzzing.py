"""The short, seeded form of `python -m benchmarks.fuzz`. The targets hold the assertions."""

from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.support import fuzzing

DETECTORS = ("auto", "lsdd-inc2", "ici")
TOKENS = st.sampled_from(
    [*(line for one in fuzzing.PAYLOADS for line in one.splitlines(keepends=True)), b"a", b"1"]
    + [bytes([sign]) for sign in b',;\t "{}[]:=_\n\r\0\x82\xa1']
)
EDITS = st.binary(min_size=7, max_size=25)


@settings(max_examples=400)
# Its second row has a date and a time, and one value too few.
@example(b"2026-03-01 10:00:00;1,5;2;\x08\r\n2026-03-01 10:2 1772000\xf900000\n")
@given(st.lists(TOKENS | st.binary(max_size=4), max_size=40).map(b"".join))
def test_any_bytes_decode_alike_in_bulk_and_one_by_one(data):
    fuzzing.decode_payloads(data)


@settings(max_examples=300)
@given(EDITS)
def test_an_edited_bundle_is_refused_or_runs(data):
    fuzzing.load_bundle(data, DETECTORS)


@settings(max_examples=300)
@given(EDITS)
def test_an_edited_state_is_refused_or_runs(data):
    fuzzing.load_state(data, DETECTORS)
