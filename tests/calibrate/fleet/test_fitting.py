"""`fit FOLDER` on processes and on a real Dask cluster."""

import os
import shutil
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.support.mosquitto import free_port
from tests.support.processes import Process, module, wait_until

COUNT = 24


@pytest.fixture
def site(run, write):
    Path("site").mkdir()
    for number in range(COUNT):
        write(np.random.default_rng(number).normal(size=(3000, 3)), f"site/p{number:02}.csv")
    Path("site/bad.csv").write_text("no,numbers\nin,here\n")
    assert run("fit", "site", "-o", "one").status == 2
    assert len(bundles_in("one")) == COUNT
    return contents("one")


def contents(folder):
    return {
        path.name: path.read_bytes() for path in Path(folder).iterdir() if path.suffix != ".tmp"
    }


def bundles_in(folder):
    return list(Path(folder).glob("*.bundle"))


def fitting(*flags):
    return Process(module("calibrate", "fit", "site", "-o", "out", *flags))


def workers_of(fit):
    children = psutil.Process(fit.popen.pid).children()
    return [one for one in children if "spawn_main" in " ".join(one.cmdline())]


def test_two_jobs_give_the_same_bytes_though_a_worker_is_killed(site):
    with fitting("--jobs", "2") as fit:
        wait_until(lambda: bundles_in("out"))
        workers_of(fit)[0].kill()
        assert len(bundles_in("out")) < COUNT and fit.popen.wait(100) == 2
    assert contents("out") == site and not fit.logged("Traceback")


def test_a_dask_cluster_gives_the_same_bytes_though_a_worker_and_its_scheduler_die(
    site, run, tmp_path
):
    address = f"tcp://127.0.0.1:{free_port()}"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with ExitStack() as stack:

        def dask(*arguments):
            # In another folder, as a worker on another machine would be.
            command = ["env", "-C", "/", sys.executable, "-m", "dask", *arguments, *local]
            return stack.enter_context(Process(command))

        scheduler = dask("scheduler", "--port", address.rpartition(":")[2])
        flags = "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path
        workers = [dask("worker", address, *flags) for _ in range(2)]
        scheduler.wait_for_log("Starting worker compute stream", 2)
        fit = stack.enter_context(fitting("--cluster", address))
        wait_until(lambda: bundles_in("out"))
        workers[0].kill()
        assert len(bundles_in("out")) < COUNT and fit.popen.wait(100) == 2
        assert contents("out") == site and not fit.logged("Traceback")

        shutil.rmtree("out")
        fit = stack.enter_context(fitting("--cluster", address))
        wait_until(lambda: bundles_in("out"))
        scheduler.kill()
        assert fit.wait(100) == 2 and len(fit.logged(f"scheduler at {address} has gone")) == 1
    assert not fit.logged("Traceback") and not fit.logged("CancelledError"), "\n".join(fit.log)
    assert "were fitted before" in run("fit", "site", "-o", "out").out and contents("out") == site


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_worker_and_is_resumed(site, run, number):
    with fitting("--jobs", "2") as fit:
        wait_until(lambda: len(bundles_in("out")) > 1)
        workers = workers_of(fit)
        fit.popen.send_signal(number)
        fit.popen.wait(30)
        wait_until(
            lambda: not any(one.is_running() and one.status() != "zombie" for one in workers)
        )
    assert not fit.logged("Traceback") and len(bundles_in("out")) < COUNT
    assert "were fitted before" in run("fit", "site", "-o", "out").out
    assert contents("out") == site


def test_only_what_has_changed_is_fitted_again(site, run, write):
    def refitted(*flags):
        before = {path: path.stat().st_ino for path in bundles_in("one")}
        run("fit", "site", "-o", "one", *flags)
        return {path.stem for path in bundles_in("one") if path.stat().st_ino != before.get(path)}

    os.utime("site/p00.csv")
    assert refitted() == set()
    write(np.random.default_rng(99).normal(size=(3000, 3)), "site/p01.csv")
    Path("one/p02.bundle").unlink()
    Path("one/p03.bundle").write_bytes(b"damaged")
    Path("one/.fitted").write_bytes(Path("one/.fitted").read_bytes()[:-9])
    assert refitted() == {"p01", "p02", "p03", f"p{COUNT - 1}"}
    assert len(refitted("--false-alarms", "1/7d")) == COUNT


def test_a_recording_that_kills_its_worker_costs_only_its_own_fit(run, write):
    Path("site").mkdir()
    for name in "abcd":
        write(np.random.default_rng(0).normal(size=(300, 3)), f"site/{name}.csv")
    # Python runs this in each worker. It stands in for the kernel, when memory runs out.
    Path("sitecustomize.py").write_text(
        "import os, sys\n"
        "if '--multiprocessing-fork' in sys.argv:\n"
        "    sys.addaudithook(lambda event, about: event == 'open' and "
        "str(about[0]).endswith('b.csv') and os.kill(os.getpid(), 9))\n"
    )
    with Process(
        module("calibrate", "fit", "site", "-o", "out", "--jobs", "2"), {"PYTHONPATH": "."}
    ) as fit:
        assert fit.popen.wait(100) == 2
        fit.wait_for_log("b: its worker died twice")
    assert sorted(path.stem for path in bundles_in("out")) == ["a", "c", "d"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--jobs", "0"], "--jobs takes"), (["--cluster", "a://b"], "Dask scheduler")],
)
def test_bad_flags_are_refused(run, write, flags, cause):
    Path("site").mkdir()
    write(np.random.default_rng(0).normal(size=(300, 3)), "site/a.csv")
    done = run("fit", "site", "-o", "out", *flags)
    assert done.status == 2 and cause in done.err
