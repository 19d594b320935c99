"""What a Victron battery monitor and a smart meter's P1 port send."""

from datetime import datetime, timedelta

P1_START_S = 1773464400.0  # 2026-03-14T06:00:00+01:00


def with_checksum(fields):
    block = fields + b"\r\nChecksum\t"
    return block + bytes([-sum(block) % 256])


def vedirect_block(**fields):
    return with_checksum("".join(f"\r\n{k}\t{v}" for k, v in fields.items()).encode())


def with_crc(objects):
    """Bit by bit, and so not as the parser does it."""
    telegram, crc = b"/ABC5\\2TEST\r\n\r\n" + objects + b"!", 0
    for byte in telegram:
        for bit in range(8):
            crc = crc >> 1 ^ 0xA001 * ((crc ^ byte >> bit) & 1)
    return telegram + b"%04X" % crc


def p1_telegram(seconds, volts, night_kwh=100.0, day_kwh=200.5, gas=(-300, 12.5)):
    """`gas` has the seconds at which the gas meter was read, and its total."""
    moment, read = (datetime(2026, 3, 14, 6) + timedelta(seconds=at) for at in (seconds, gas[0]))
    lines = [
        "1-3:0.2.8(50)",
        f"0-0:1.0.0({moment:%y%m%d%H%M%S}W)",
        "0-0:96.1.1(4142433132)",
        f"1-0:1.8.1({night_kwh:010.3f}*kWh)",
        f"1-0:1.8.2({day_kwh:010.3f}*kWh)",
        "1-0:99.97.0(1)(0-0:96.7.19)(250101120000W)(0000000240*s)",
        "0-0:96.13.0()",
        f"1-0:32.7.0({volts:05.1f}*V)",
        "0-1:24.1.0(003)",
        f"0-1:24.2.1({read:%y%m%d%H%M%S}W)({gas[1]:09.3f}*m3)",
    ]
    return with_crc("".join(f"{line}\r\n" for line in lines).encode()) + b"\r\n"
