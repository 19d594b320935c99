from edge_agent.gateway.logs import Backoff, Throttle


def test_repeated_faults_are_told_once_a_period_and_crowd_out_no_other_kind(caplog):
    now = [0]
    throttle = Throttle(period_s=60, subjects=2, clock=lambda: now[0])
    for stream in "abcabc":
        throttle.warn("skipped", stream, stream)
    throttle.warn("shed", "other kind", "c")
    now[0] = 60
    throttle.warn("skipped", "later", "a")
    assert caplog.messages == ["a", "b", "other kind", "later"]


def test_waits_double_up_to_their_ceiling_and_start_over():
    backoff = Backoff(1, 5)
    assert [backoff.next_s() for _ in range(5)] == [1, 2, 4, 5, 5]
    backoff.reset()
    assert backoff.next_s() == 1
