"""Real processes whose output can be waited for."""

import json
import os
import subprocess
import sys
import threading
import time

PATIENCE_S = 60


def wait_until(condition, what="a condition", timeout_s=PATIENCE_S):
    """The first true value of `condition()`. `what` may be a function, called on failure."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"timed out waiting for {what() if callable(what) else what}")
        time.sleep(0.01)
    return value


def module(name, *arguments):
    return [sys.executable, "-m", name, *map(str, arguments)]


def broken_agent(method, *arguments):
    """`edge-agent`, with a method such as `package.module:Class.method` that always raises."""
    owner, _, name = method.rpartition(".")
    script = (
        "import pkgutil, sys; from edge_agent import cli; "
        f"setattr(pkgutil.resolve_name({owner!r}), {name!r}, lambda *_, **__: 1 / 0); "
        "sys.exit(cli.main())"
    )
    return [sys.executable, "-c", script, *map(str, arguments)]


def complete(command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def events_in(lines):
    return [json.loads(line) for line in (lines.splitlines() if isinstance(lines, str) else lines)]


class Process:
    """`output` and `log` grow by each whole line of standard output and standard error."""

    def __init__(self, command, env=None, stdin=subprocess.PIPE):
        pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.popen = subprocess.Popen(command, env={**os.environ, **(env or {})}, **pipes)
        self.output, self.log = [], []
        self._readers = [
            threading.Thread(target=self._read, args=pair, daemon=True)
            for pair in ((self.popen.stdout, self.output), (self.popen.stderr, self.log))
        ]
        for reader in self._readers:
            reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @staticmethod
    def _read(pipe, lines):
        with pipe:
            for line in pipe:
                if line.endswith(b"\n"):
                    lines.append(line.decode().rstrip("\n"))

    @property
    def events(self):
        return events_in(list(self.output))

    def logged(self, text):
        return [line for line in list(self.log) if text in line]

    def wait_for(self, condition, what):
        def is_over():
            return condition() or not any(reader.is_alive() for reader in self._readers)

        wait_until(is_over, lambda: f"{what}; the log is {self.log}")
        assert condition(), f"the process ended before {what}; the log is {self.log}"

    def wait_for_log(self, text, count=1):
        self.wait_for(lambda: len(self.logged(text)) >= count, f"{text!r} in the log")

    def wait_for_events(self, count):
        self.wait_for(lambda: len(self.output) >= count, f"{count} events")
        return self.events

    def write(self, lines):
        self.popen.stdin.write(b"".join(line + b"\n" for line in lines))
        self.popen.stdin.flush()

    def end_input(self):
        self.popen.stdin.close()
        return self.wait()

    def stop(self):
        self.popen.terminate()
        return self.wait()

    def kill(self):
        self.popen.kill()
        self.wait()
        if self.popen.stdin:
            self.popen.stdin.close()

    def wait(self, timeout_s=PATIENCE_S):
        status = self.popen.wait(timeout_s)
        for reader in self._readers:
            reader.join()
        return status
