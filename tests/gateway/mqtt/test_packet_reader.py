from hypothesis import given
from hypothesis import strategies as st

from edge_agent.gateway.mqtt.packet_reader import PacketReader
from edge_agent.parsing.limits import MAX_PAYLOAD_BYTES

PING_RESPONSE = b"\xd0\x00"


def with_length(body):
    length, digits = len(body), []
    while length > 127:
        digits.append(length % 128 + 128)
        length //= 128
    return bytes([*digits, length]) + body


def publish(topic, payload, flags=0, properties=None):
    extra = b"" if properties is None else with_length(properties)
    return bytes([0x30 | flags]) + with_length(len(topic).to_bytes(2) + topic + extra + payload)


def fed(data, step, has_properties=False):
    reader = PacketReader(has_properties)
    for at in range(0, len(data), step):
        reader.feed(data[at : at + step])
    return reader


@given(
    messages=st.lists(st.tuples(st.binary(min_size=1), st.binary(max_size=300), st.booleans())),
    properties=st.sampled_from([None, b"", b"p" * 200]),
    step=st.integers(1, 500),
)
def test_readings_are_taken_out_and_all_else_goes_to_paho(messages, properties, step):
    for_paho = PING_RESPONSE + publish(b"command", b"x" * 200, flags=2)
    data = b"".join(publish(*message, properties) + for_paho for message in messages)
    reader = fed(data, step, has_properties=properties is not None)
    assert (reader.messages, reader.for_paho) == (messages, for_paho * len(messages))


def test_a_huge_message_is_cut_short_and_the_next_is_whole():
    reader = fed(publish(b"t", b"x" * 5_000_000) + publish(b"t", b"1"), step=30_000)
    assert MAX_PAYLOAD_BYTES < len(reader.messages[0][1]) < 3 * MAX_PAYLOAD_BYTES
    assert reader.messages[1:] == [(b"t", b"1", False)]


def test_a_long_burst_of_samples_comes_whole():
    burst = b'{"rate_hz": 51200, "x": [' + b"1234," * 150_000 + b"0]}"
    data = publish(b"t", burst, properties=b"p" * 200) + publish(b"t", b"1", properties=b"")
    reader = fed(data, step=30_000, has_properties=True)
    assert reader.messages == [(b"t", burst, False), (b"t", b"1", False)]


def test_only_a_refusal_is_noted_from_acknowledgements():
    no_subscribers, not_authorized = b"\x40\x03\x00\x01\x10", b"\x40\x03\x01\x02\x87"
    assert fed(no_subscribers + not_authorized, step=1).refusals == {258: 135}
