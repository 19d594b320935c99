"""Runs the core of a real Home Assistant, under its own Python, with MQTT and automations alone.

    python home_assistant_core.py CONFIG_FOLDER BROKER_PORT

It prints each call of a `notify` action, and each new state, as a line of JSON. It reads
`["fire", EVENT, DATA]` and `["call", DOMAIN, ACTION, DATA]`.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path
from types import SimpleNamespace

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component
from homeassistant.util.yaml import load_yaml

PHONES = "mobile_app_my_phone", "blueprint"


def say(**fields):
    print(json.dumps(fields, default=str), flush=True)


async def boot(folder, port):
    (folder / "configuration.yaml").touch()
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # The real `http` would probe the network, and listen on every address.
    hass.http = SimpleNamespace(register_view=lambda view: None)
    hass.config.components |= {"http", "file_upload"}
    for phone in PHONES:
        hass.services.async_register(
            "notify", phone, lambda call: say(to=call.service, **call.data)
        )
    hass.bus.async_listen(
        "state_changed",
        lambda event: say(entity=event.data["entity_id"], state=event.data["new_state"].state),
    )
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="broker",
        data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
        options={},
        source="user",
        version=2,
        minor_version=1,
        unique_id=None,
        discovery_keys={},
        subentries_data=[],
    )
    if not hass.config_entries.async_entries("mqtt"):  # It is stored, after a restart.
        await hass.config_entries.async_add(entry)
    assert await async_setup_component(hass, "mqtt", {})
    automations = load_yaml(folder / "automations.yaml")
    assert await async_setup_component(hass, "automation", {"automation": automations})
    await hass.async_start()
    return hass


async def main():
    logging.basicConfig(level=logging.WARNING)
    hass = await boot(Path(sys.argv[1]), int(sys.argv[2]))
    while line := await asyncio.to_thread(sys.stdin.readline):
        verb, *arguments = json.loads(line)
        if verb == "fire":
            hass.bus.async_fire(*arguments)
        else:
            await hass.services.async_call(*arguments, blocking=True)
    await hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main())
