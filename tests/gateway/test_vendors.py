import pytest

from tests.support.vendors import VENDORS, watch


@pytest.mark.parametrize("name", VENDORS)
def test_with_no_config_healthy_weeks_are_quiet_and_a_real_step_is_told(name):
    vendor = VENDORS[name]
    channels, healthy, stepped = watch(vendor, seed=0)
    assert {name: set(own) for name, own in channels.items()} == {
        name: set(own) for name, own in vendor.watched.items()
    }
    # The budget, one in 30 days for each stream, allows one in three weeks.
    assert len(healthy) <= len(channels), [event["message"] for event in healthy]
    stream, (sensor, *_) = next(iter(vendor.watched.items()))
    assert any(event["stream"] == stream and event["event"] == "change" for event in stepped)
    assert sensor in {one["name"] for event in stepped for one in event["channels"]}
