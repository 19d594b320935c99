import threading

from edge_agent.gateway import inbox as inbox_module
from edge_agent.gateway.inbox import Inbox, Lines, Published
from tests.support.processes import wait_until

BURST = [Published([(b"t", b"%d" % number, False)] * 100, float(number)) for number in range(200)]


def take_all(inbox, count):
    turns = []
    while sum(map(len, turns)) < count:
        turns.append(inbox.take(10))
    return turns


def test_a_burst_never_stops_its_reader_and_comes_out_in_order_over_several_turns():
    inbox = Inbox()
    for published in BURST:
        inbox.put_messages(published)
    turns = take_all(inbox, len(BURST))
    assert [item for turn in turns for item in turn] == BURST and len(turns) > 5


def test_a_serial_line_does_not_wait_behind_a_burst():
    inbox, lines = Inbox(), Lines("pump", [b"1"], 0.0)
    for published in BURST:
        inbox.put_messages(published)
    inbox.take(0)
    inbox.put_lines(lines)
    assert lines in inbox.take(0) and inbox.has_burst


def test_a_burst_beyond_its_bound_is_told_and_makes_the_reader_wait(monkeypatch, caplog):
    monkeypatch.setattr(inbox_module, "MAX_BURST_BYTES", 5000)
    inbox = Inbox()
    reader = threading.Thread(target=lambda: list(map(inbox.put_messages, BURST)), daemon=True)
    reader.start()
    wait_until(lambda: "faster than they are tested" in caplog.text)
    assert reader.is_alive()
    assert [item for turn in take_all(inbox, len(BURST)) for item in turn] == BURST
