"""What keeping costs, for quiet streams of 8 channels with a reading every 10 s. Linux only.

    python -m benchmarks.keeping [writes] [page] [--streams 100]

`writes` runs the real agent for two days of readings, with no bundles, so every stream refits
twice. An hour is played in 12 seconds, and `save_every` is as short, so that the saves and the
journal keep their pace.
`page` opens the page in Chromium, on 30 days of readings beside a running agent.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import shutil
import statistics
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.gateway import CHANNELS, connected_agent, flood, memory_mb, readings
from edge_agent.gateway.config import Keep
from edge_agent.gateway.storage.archive import Archive
from edge_agent.gateway.storage.chunks import Chunk, ChunkOrigin
from edge_agent.gateway.storage.reader import StateReader
from edge_agent.gateway.storage.shelves import DiskShelf, drawer_of
from edge_agent.gateway.storage.store import DiskStore
from tests.support.mosquitto import Mosquitto
from tests.support.processes import Process, module, wait_until

PERIOD_S, HOUR = 10, 360
PARTS, PART_S = 12, 1.0  # Of an hour. With 100 streams the journal is written once for each.
SAVE_EVERY_S = (PARTS - 0.5) * PART_S


class Site:
    def __init__(self, folder, streams):
        self.folder, self.streams, self.state = folder, streams, folder / "state"
        self.sent = 0

    @contextmanager
    def running(self):
        with Mosquitto(self.folder) as self.broker:
            self.broker.start("max_queued_messages 0")
            (self.folder / "agent.toml").write_text(
                f'state = "state"\nsave_every = "{SAVE_EVERY_S}s"\n'
                f'[broker]\nurl = "{self.broker.url}"\n'
                '[streams.s]\nsubscribe = "in/+"\nfalse_alarms = "1/1e12"\nsilent_after = "1h"\n'
            )
            with connected_agent(self.folder / "agent.toml") as agent:
                yield agent

    def send(self, count, start_s, level=0.0):
        """Each stream's next readings, in one burst, and wait until they are tested."""
        header = [",".join(["time", *CHANNELS]).encode()] * self.streams * (not self.sent)
        rows = readings(count * self.streams, level, seed=self.sent).round(4).tolist()
        times = np.repeat(start_s + PERIOD_S * (self.sent + np.arange(count)), self.streams)
        lines = [",".join(map(str, [t, *row])).encode() for t, row in zip(times, rows, strict=True)]
        flood(self.broker, self.streams, header + lines)
        self.sent += count
        wait_until(lambda: self.total("readings") == self.sent * self.streams, timeout_s=600)

    def total(self, key):
        time.sleep(0.2)
        return sum(one[key] for one in StateReader(self.state).overview().streams)


def written_mb(process):
    """What reaches the file system, in whole pages. Its own journal comes on top."""
    text = Path(f"/proc/{process.popen.pid}/io").read_text()
    return int(text.partition("write_bytes:")[2].split()[0]) / 1e6


def writes(folder, streams):
    site, start_s = Site(folder, streams), int(time.time()) - 3 * 86400
    with site.running() as agent:
        written, sizes, began = [0.0], [], time.monotonic()
        for _ in range(49):
            for _ in range(PARTS):
                end = time.monotonic() + PART_S
                os.sync()  # Or a page that is written again in the next part would count once.
                site.send(HOUR // PARTS, start_s)
                time.sleep(max(end - time.monotonic(), 0))
            written.append(written_mb(agent))
            sizes.append(memory_mb(agent))
        days = [written[24] - written[0], written[48] - written[24]]
        print(f"{streams} streams write {days[0]:.0f} MB on their first day, then {days[1]:.0f} MB")
        late = (time.monotonic() - began) / (len(sizes) * PARTS * PART_S) - 1
        print(f"  the hours took {late:.0%} too long, and so had that many more saves")
        print(
            f"  {site.total('refits')} refits and {len(agent.events)} events; the agent holds "
            f"{sizes[20]:.1f} MB before the refits, {sizes[-1]:.1f} MB after, "
            f"and {memory_mb(agent, 'VmHWM'):.1f} MB at its peak"
        )
        before, events = written_mb(agent), len(agent.events)
        site.send(30, start_s, level=20)
        agent.wait_for_events(events + streams)
        print(f"  an event writes {(written_mb(agent) - before) / streams * 1e3:.0f} KB")


def page(folder, streams):
    from playwright.sync_api import sync_playwright

    site, start_s = Site(folder, streams), int(time.time()) - 600 * PERIOD_S
    with closing(DiskStore(site.state)) as store:
        archive = Archive(DiskShelf(site.state), store, Keep())
        for hour in range(-30 * 24, 0):
            times = start_s + PERIOD_S * (hour * HOUR + np.arange(HOUR, dtype=float))
            values = readings(HOUR, seed=-hour).round(4)
            archive.add("s.0", Chunk(tuple(CHANNELS), 0, values, times), ChunkOrigin(0, 0))
    drawers = [site.state / "readings" / drawer_of(f"s.{at}") for at in range(streams)]
    for drawer in drawers[1:]:
        shutil.copytree(drawers[0], drawer)
    size_mb = sum(one.stat().st_size for one in site.state.rglob("*.bin")) / 1e6
    serve = module("edge_agent", "web", "--state", site.state, "--listen", "0")
    with site.running(), Process(serve) as web, sync_playwright() as driver:
        site.send(570, start_s)
        site.send(30, start_s, level=20)
        web.wait_for_log("the page is at")
        tab = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        print(f"{streams} streams, each with an open incident, and {size_mb:.0f} MB of readings")
        pages = {
            "a page with nothing on it": "none",
            "the list": "",
            "a stream's day": "stream?name=s.1",
            "its month": "stream?name=s.1&span=month",
        }
        for name, path in pages.items():
            took = []
            for _ in range(5):
                began = time.perf_counter()
                tab.goto(web.log[0].split()[-1] + path)
                took.append(time.perf_counter() - began)
            print(f"  {name}: {statistics.median(took):.2f} s, and {max(took):.2f} s at most")
        print(f"  the page's process peaks at {memory_mb(web, 'VmHWM'):.0f} MB")


def main() -> None:
    parts = {"writes": writes, "page": page}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: {' '.join(parts)}")
    parser.add_argument("--streams", type=int, default=100)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    for part in args.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder), args.streams)


if __name__ == "__main__":
    main()
