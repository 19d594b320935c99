"""Fuzz targets, for atheris and for the seeded property tests. Each takes any bytes.

A checksum would stop nearly every mutation at the door. So the loaders' targets also read their
input as edits to a sound file, which is then sealed again.
"""

import contextlib
import hashlib
import json
import math
import struct
from functools import cache

import msgpack
import numpy as np

from edge_agent.detectors import DETECTORS
from edge_agent.errors import FormatError
from edge_agent.fitting import fit_bundle
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.config import Section
from edge_agent.gateway.logs import Throttle
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.runtime import snapshot
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.gateway.storage.saved_stream import SavedStream
from edge_agent.monitor import Monitor
from edge_agent.parsing.messages.framing import Framer
from edge_agent.parsing.stream.intake import Intake, concatenate
from edge_agent.parsing.stream.shape import Shape
from tests.support import meters, pump
from tests.support.gateway_streams import give, work_off

PAYLOADS = [
    b"1.5,2.5\n" * 6,
    b"time;a;b;label\r\n" + b"2026-03-01 10:00:00;1,5;2;x\r\n" * 6,
    b'"time","a","b"\n"1","2015-02-04 17:51:00",23.18,27.272\n',
    b"1 2\n3\t4\n[5, 6]\na:1,b:2\na=1 b=nan time=1772000000\n",
    b'{"Time":"2026-03-01T10:00:10","a":nan,"b":"3","c":{"d":[1,null]}}\n{"a":1}\n{"b":2}\n',
    b'09:00:00.135 -> a: 1.5 kW  b = 2 *C\n[2026-03-01 10:00:00] x/y {"a":1,"b":2,"quality":192}\n',
    b"air,room=x a=1i,b=2 1772000000000\n",
    b'[{"bn":"x:","bt":1772000000,"n":"a","v":1}]\n$WIMWV,1,R*00\n',
    b'{"names":["a","b"],"values":[1,2],"d":[{"p":1,"v":2},{"p":3,"v":4}]}\n' * 3,
    b'[{"register":1,"value":2},{"obis":"1-0:1.7.0","value":3}]\n' * 3,
    b"tag,time,value\n" + b"a,1772000000,1\nb,1772000000,2\n" * 5,
    meters.vedirect_block(V=12640, I=-3200).replace(b"640", b"6:A0102000543\n40") * 3,
    meters.p1_telegram(0, 230.1) * 2 + b"/ABC5\r\n\r\n0-1:24.3.0(1)(m3)\r\n(1.5)\r\n!\r\n",
    b'"TOA5","x"\n"TIMESTAMP","a","b"\n"TS","V",""\n"","Avg","Smp"\n'
    b'"2026-03-01 10:00:00",1,"NAN"\n',
    b'{"deviceInfo":{"devEui":"1"},"object":{"a":1},"rxInfo":[{"rssi":-9}]}\n'
    b'{"devEUI":"1","rxInfo":[],"objectJSON":"{\\"b\\":2}"}\n'
    b'{"uplink_message":{"decoded_payload":{"a":1,"b":2}}}\n',
    b'{"m":[{"name":"a","value":1,"ts":1772000000},{"name":"a","v":2,"q":false,"t":1772000009}]}\n'
    b'{"m":[["a",1],["b",2]],"n":[{"k":"x","y":1},{"k":"z","y":2}]}\n'
    b'[{"bn":"a","bu":"V","v":1,"t":-5},{"u":"A","v":2},{"n":"b","v":3}]\n',
    b"time,a,a_SF,dir,valid\n" + b"1772000000,12,-1,359,1\n1772000060,13,0,2,0\n" * 5,
    msgpack.packb({"a": 1.5, "b": 10, "time": msgpack.Timestamp(1772000000)}) * 2,
]
_ODD_VALUES = [None, True, "", "x", b"", [], {}, [0], 0, 1, -1, 2, 63, 1000, 2**22, 2**31, 2**53]
_ODD_NUMBERS = [0.0, -1.0, 0.5, 1e-300, 1e30, 1e150, -1e300, math.inf, math.nan]


def decode_payloads(data):
    """Whatever comes in, finite readings come out, and the same however it is cut and batched."""
    Command.parse(data)
    step = 1 + (data[0] if data else 0)
    pieces = [data[at : at + step] for at in range(0, len(data), step)]
    payloads = _framed(pieces)
    assert payloads == _framed([data])
    derived = Shape(("rate(a*10^b)", "unwrapped(b)"))
    for shape in (Shape(("a", "b"), "time", "Europe/Rome"), Shape(("a",)), Shape(), derived):
        messages = [(payload, 1.8e9, None) for payload in payloads]
        singly = _decoded(shape, [[message] for message in messages])
        np.testing.assert_equal(_decoded(shape, [messages[:2], messages[2:]]), singly)
        _decoded(shape, [[(data, 1.8e9, None), (data, 1.8e9, "a")]])
    # A checksum would stop nearly every mutation, so the same bytes come with a right one too.
    for sealed in (meters.with_checksum(b"\r\nV\t1\r\n" + data), meters.with_crc(data + b"\r\n")):
        _decoded(Shape(), [[(sealed, 1.8e9, None)] * 2])


def _framed(pieces):
    framer = Framer()
    return [line for piece in pieces for line in framer.feed(piece)] + framer.finish()


def _decoded(shape, batches):
    intake = Intake(shape, lambda kind, message: None)
    block = concatenate(list(filter(None, [*map(intake.feed, batches), intake.flush()])))
    if block:
        assert block.values.shape == (intake.readings, len(intake.channels))
        assert not np.isinf(block.values).any() and np.isfinite(block.times).all()
    return block and tuple(block), intake.skipped


@cache
def sound_files(detector):
    """A bundle, and the state of a muted stream that is learning again, with open incidents."""
    values = pump.readings((1000, 0), seed=7)
    bundle = fit_bundle(values, pump.CHANNELS, pump.START_S + np.arange(1000), detector=detector)
    stream = _stream(bundle)
    values = pump.readings((300, 0), (bundle.model.relearn_size + 200, 1), (60, 3))
    values[-50:, 1] = values[-51, 1]
    return bundle, _lived_through(stream, values)


@cache
def _sound_gathering():
    return _lived_through(_stream(None), pump.readings((20, 0), (20, 3)))


def _lived_through(stream, values):
    stream.mute.set(1e9)
    give(stream, pump.lines(values))
    stream.let_out(work_off(stream) + stream.tick(can_hear=True))
    kinds = {one["event"] for one in stream.status()["incidents"]}
    assert {"change", "silent"} <= kinds and stream.mute.withheld
    return snapshot.save(stream)


def _stream(bundle):
    shape, limits = Shape(pump.CHANNELS), ("flow>35", "flow>40 for 1h", "pressure<0")
    section = Section("pump", stdin=True, shape=shape, silent_after_s=1e-9, limits=limits)
    return Stream("gateway", section, "", bundle, Throttle(subjects=0))


def load_bundle(data, detectors=tuple(DETECTORS)):
    """A bundle is refused with FormatError, or else it runs."""
    sound, _ = sound_files(detectors[data[0] % len(detectors) if data else 0])
    for candidate in (data, _edited(sound.to_bytes(), data[1:])):
        try:
            bundle = Bundle.from_bytes(candidate)
        except FormatError:
            continue
        monitor = Monitor(bundle)
        with np.errstate(all="ignore"):
            events = monitor.update(np.resize(_PROBE, (len(_PROBE), len(bundle.channels))))
        json.dumps([events, monitor.status()], allow_nan=False)


def load_state(data, detectors=tuple(DETECTORS)):
    """A stream's saved state is refused with FormatError, or else it runs and saves again."""
    bundle, sound = sound_files(detectors[data[0] % len(detectors) if data else 0])
    saved = msgpack.unpackb(sound)
    inner = _resealed({**saved, "monitor": _edited(saved["monitor"], data[1:])})
    candidates = [(bundle, one) for one in (data, _edited(sound, data[1:]), inner)]
    for given, candidate in (*candidates, (None, _edited(_sound_gathering(), data[1:]))):
        stream = _stream(given)
        with np.errstate(all="ignore"):
            # A stream whose state is refused goes on with what it could take.
            with contextlib.suppress(FormatError):
                snapshot.resume(stream, SavedStream.from_bytes(candidate))
            give(stream, _PROBE_LINES)
            events = stream.let_out(stream.advance() + stream.tick(can_hear=True))
            stream.execute(Command.parse(_ANSWERS[len(data) % len(_ANSWERS)]))
            json.dumps([events, stream.status()], allow_nan=False)
            snapshot.save(stream)
        assert not stream.failures.count


_ANSWERS = (b"false-alarm", b"accept", b"restore", b"relearn", b"mute 0")
_PROBE = pump.readings((20, 0), (20, 3))
_PROBE_LINES = pump.lines(_PROBE)


def _edited(sealed, edits):
    """Each six bytes choose a value in the file, and what to put in its place."""
    content = msgpack.unpackb(sealed)
    for place, choice, offset in struct.iter_unpack("<HHH", edits[: min(len(edits) // 6, 4) * 6]):
        places = list(_places(content))
        parent, key = places[place % len(places)]
        old, odd = parent[key], [*_ODD_NUMBERS, *_ODD_VALUES]
        if isinstance(old, bytes) and len(old) >= 8 and choice % 4:
            word = struct.pack("<d", _ODD_NUMBERS[choice % len(_ODD_NUMBERS)])
            word = struct.pack("<q", offset - 2) if choice % 5 == 0 else word
            at = offset % (len(old) // 8) * 8
            filled = (word * len(old))[: len(old)]
            parent[key] = filled if choice % 4 == 1 else old[:at] + word + old[at + 8 :]
        elif choice % 16 == 15:
            del parent[key]
        elif choice % 16 == 14:
            parent[key] = offset
        else:
            parent[key] = msgpack.unpackb(msgpack.packb(odd[choice // 16 % len(odd)]))
    return _resealed(content)


def _places(tree):
    for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from _places(tree[key])


def _resealed(content):
    content = {key: value for key, value in content.items() if key != "checksum"}
    checksum = hashlib.sha256(msgpack.packb(content)).hexdigest()
    return msgpack.packb({**content, "checksum": checksum})
