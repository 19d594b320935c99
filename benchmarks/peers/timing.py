"""What the timed tables share. It must not import the agent, whose start-up `cost` measures."""

import time

CHANNELS, REFERENCE, BLOCK = 8, 2000, 500


def seconds_each(take, items):
    started = time.process_time()
    for item in items:
        take(item)
    return (time.process_time() - started) / len(items)
