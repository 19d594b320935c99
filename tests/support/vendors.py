"""Made-up devices that speak as their makers document, and a gateway with no config for them.

Each gives (topic, payload) pairs for one moment. Its real sensor is a room's temperature, which
follows the day, or a load's power.
"""

import json
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from edge_agent.gateway.config import load_config
from edge_agent.gateway.inbox import Published
from edge_agent.gateway.runtime.fleet import Fleet
from edge_agent.gateway.sources.routing import Router
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.store import Store
from tests.support.gateway_streams import work_off

START_S = 1_773_478_800
PERIOD_S = 600
DAY = 86400 // PERIOD_S
HEALTHY = 21 * DAY


class Moment(NamedTuple):
    count: int
    time: float
    temperature: float
    humidity: float
    power: float
    total: float  # In kWh, like the next two.
    today: float
    yesterday: float
    battery: float  # From 1 down to 0.
    radio: float  # Around 0. It moves to a new level every few days.
    noise: float
    elsewhere: float  # The humidity of another room.

    def stamp(self, form="%Y-%m-%dT%H:%M:%S"):
        return datetime.fromtimestamp(self.time, UTC).strftime(form)


def moments(seed):
    """Three healthy weeks, and then a day in which the temperature and the power are higher."""
    rng, count = np.random.default_rng(seed), np.arange(HEALTHY + DAY)
    times, step = START_S + PERIOD_S * count, count >= HEALTHY
    temperature = 21 + 0.5 * np.sin(2 * np.pi * times / 86400) + rng.normal(4 * step, 0.1)
    power = rng.normal(100 + 60 * step, 2)
    total = 120 + np.cumsum(power) * PERIOD_S / 3.6e6
    day = (times // 86400 - times[0] // 86400).astype(int)
    at_midnight = total[np.searchsorted(day, np.arange(day[-1] + 1))]
    columns = (
        *(count, times, temperature, rng.normal(50, 0.5, len(count)), power, total),
        total - at_midnight[day],
        np.diff(at_midnight, prepend=117.6)[day],
        1 - count / (4 * HEALTHY),
        rng.normal(0, 8, len(count))[count // (3 * DAY)] + rng.normal(0, 2, len(count)),
        rng.normal(0, 1, len(count)),
        rng.normal(80, 0.5, len(count)),
    )
    return [Moment(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def tasmota(at):
    volts = round(230 + at.noise)
    energy = {
        "TotalStartTime": "2025-11-02T08:14:51",
        **{name: round(getattr(at, name.lower()), 3) for name in ("Total", "Yesterday", "Today")},
        "Period": round(at.power / 6),
        "Power": round(at.power),
        "Factor": 0.95,
        "Voltage": volts,
        "Current": round(at.power / volts / 0.95, 3),
    }
    wifi = {"AP": 1, "Channel": 6, "RSSI": round(70 + at.radio), "LinkCount": 1 + at.count // 999}
    state = {"UptimeSec": at.count * PERIOD_S, "Heap": 25 + at.count // 700 % 2, "Sleep": 50}
    state |= {"LoadAvg": 19, "MqttCount": 1 + at.count // 999, "POWER": "ON", "Wifi": wifi}
    yield "tele/plug/SENSOR", {"Time": at.stamp(), "ENERGY": energy}
    yield "tele/plug/STATE", {"Time": at.stamp(), **state}


def zigbee2mqtt(at):
    link = {"linkquality": round(120 + at.radio), "power_outage_count": 3 + at.count // 1000}
    cell = {"battery": round(100 * at.battery), "voltage": 2800 + 10 * round(22 * at.battery)}
    climate = {"humidity": round(at.humidity, 2), "temperature": round(at.temperature, 2)}
    yield "zigbee2mqtt/cellar", {**cell, **climate, **link}
    yield "zigbee2mqtt/button", {**cell, **link, "action": "single"}


def esphome(at):
    values = {
        "temperature": f"{at.temperature:.1f}",
        "humidity": f"{at.humidity:.1f}",
        "wifi_signal": f"{-60 + at.radio:.0f}",
        "uptime": at.count % 2000 * PERIOD_S,
        "total_daily_energy": f"{1000 * at.today:.1f}",
    }
    for name, value in values.items():
        yield f"shed/sensor/{name}/state", value


def shelly(at):
    by_minute = [round(at.power * 1000 / 60 + shift, 3) for shift in (at.noise, 0, -at.noise)]
    energy = {"total": round(1000 * at.total, 3), "by_minute": by_minute, "minute_ts": at.time}
    inside = round(20 + at.temperature, 1)
    status = {"id": 0, "source": "init", "output": True, "apower": round(at.power, 1)}
    status |= {"voltage": round(230 + at.noise, 1), "current": round(at.power / 230, 3)}
    status |= {"aenergy": energy, "ret_aenergy": {**energy, "total": 0, "by_minute": [0, 0, 0]}}
    status |= {"temperature": {"tC": inside, "tF": round(1.8 * inside + 32, 1)}}
    yield "shellyplug/status/switch:0", status
    yield "shellyplug/status/wifi", {"status": "got ip", "rssi": round(-60 + at.radio)}


def rtl_433(at):
    sensors = (37, 1, at.temperature, at.humidity), (173, 2, 4 + at.noise / 10, at.elsewhere)
    for device, channel, temperature, humidity in sensors:
        fields = {"time": at.stamp("%Y-%m-%d %H:%M:%S"), "model": "Acme-TH", "id": device}
        fields |= {"channel": channel, "battery_ok": int(at.battery > 0.85), "mic": "CRC"}
        fields |= {"temperature_C": round(temperature, 1), "humidity": round(humidity)}
        radio = {"rssi": -9 + at.radio, "snr": 20 + at.radio, "noise": -29 + at.radio / 4}
        yield "rtl_433/pi/events", {**fields, "freq": 433.92 + at.radio / 999, **radio}


def things_stack(at):
    own = {"temperature": round(at.temperature, 2), "humidity": round(at.humidity, 1)}
    heard = {"timestamp": at.count * 600_000_000 % 2**32, "rssi": round(-90 + at.radio)}
    uplink = {
        "f_port": 2,
        "f_cnt": at.count + 1,
        "frm_payload": "y6QKuwJcAX//f/8=",
        "decoded_payload": {**own, "BatV": round(2.6 + at.battery / 2, 3)},
        "rx_metadata": [{**heard, "snr": round(at.radio / 3, 1)}] * (1 + at.count % 2),
        "settings": {"frequency": str(867_100_000 + 200_000 * (at.count * 5 % 8))},
        "consumed_airtime": "0.061696s",
    }
    received = at.stamp("%Y-%m-%dT%H:%M:%S.014773143Z")
    ids = {"device_id": "field", "dev_eui": "A84041000181C061", "join_eui": "0000000000000000"}
    message = {"end_device_ids": ids, "received_at": received, "uplink_message": uplink}
    yield "v3/farm@ttn/devices/field/up", message


class Vendor(NamedTuple):
    speak: object
    subscribe: str
    watched: dict  # Each stream's channels. The first one of the first stream steps.


VENDORS = {
    "Tasmota": Vendor(
        tasmota,
        "tele/#",
        {
            "plug.SENSOR": (
                *("ENERGY.Power", "rate(ENERGY.Total)"),
                *("ENERGY.Factor", "ENERGY.Voltage", "ENERGY.Current"),
            ),
            "plug.STATE": ("POWER",),
        },
    ),
    "Zigbee2MQTT": Vendor(zigbee2mqtt, "zigbee2mqtt/+", {"cellar": ("temperature", "humidity")}),
    "ESPHome": Vendor(
        esphome,
        "+/sensor/{channel}/state",
        {"shed": ("temperature", "humidity", "rate(total_daily_energy)")},
    ),
    "Shelly": Vendor(
        shelly,
        "shellyplug/status/+",
        {
            "switch:0": (
                "apower",
                "voltage",
                "current",
                "rate(aenergy.total)",
                "temperature.tC",
                "output",
            )
        },
    ),
    "rtl_433": Vendor(
        rtl_433,
        "rtl_433/pi/events",
        {f"Acme-TH.{device}": ("temperature_C", "humidity") for device in (37, 173)},
    ),
    "The Things Stack": Vendor(
        things_stack, "v3/farm@ttn/devices/+/up", {"field": ("temperature", "humidity")}
    ),
}


def watch(vendor, seed):
    """Each stream's channels, the notifications of the healthy weeks, and those of the last day."""
    config = load_config({"subscribe": [vendor.subscribe], "broker": "mqtt://localhost"})
    fleet = Fleet(Store(), Archive.in_memory())
    fleet.configure(config, {})
    router, played, told = Router(config.sections, None, fleet.has_channels), moments(seed), []
    for some in (played[:HEALTHY], played[HEALTHY:]):
        batches = {}
        for at in some:
            messages = [(topic.encode(), _bytes(one), False) for topic, one in vendor.speak(at)]
            router.sort(Published(messages, at.time), batches)
        for address, messages in batches.items():
            fleet.find(address).receive(messages, has_room=True)
        events = [event for stream in fleet for event in work_off(stream)]
        told.append([event for event in events if event["severity"] != "info"])
    return {stream.name: stream.intake.channels for stream in fleet if stream.is_known}, *told


def _bytes(payload):
    return (json.dumps(payload) if isinstance(payload, dict) else str(payload)).encode()
