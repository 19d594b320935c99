"""Debian 12 under QEMU, with no network, a shared folder and a USB serial adapter."""

import base64
import contextlib
import json
import select
import socket
import subprocess
import threading
import time

from tests.support.processes import Process, wait_until

PATIENCE_S = 600


class Guest:
    """The disk is left as it is: what the guest writes is dropped at the end."""

    def __init__(self, image, shared, sockets):
        options = {
            "-m": "512",
            "-smp": "1",
            "-nic": "none",
            "-display": "none",
            "-serial": "stdio",
            "-kernel": image / "vmlinuz",
            "-initrd": image / "initrd.img",
            "-append": "root=/dev/vda rw console=ttyS0 quiet mitigations=off",
            "-drive": f"file={image / 'disk.img'},format=raw,if=virtio,snapshot=on",
            "-virtfs": f"local,path={shared},mount_tag=shared,security_model=none,readonly=on",
        }
        command = ["qemu-system-x86_64", *(str(one) for pair in options.items() for one in pair)]
        for name in ("control", "sensor"):
            command += ["-chardev", f"socket,id={name},path={sockets / name},server=on"]
        for device in (
            "virtio-serial",
            "virtserialport,chardev=control,name=org.qemu.guest_agent.0",
            "qemu-xhci",
            "usb-serial,chardev=sensor",
        ):
            command += ["-device", device]
        self._qemu = Process(command, stdin=subprocess.DEVNULL)
        self._sockets = sockets

    def __enter__(self):
        try:
            self._control, self.sensor = map(self._connect, ("control", "sensor"))
            threading.Thread(target=self._discard_echo, daemon=True).start()
            self._wait_for_boot()
        except BaseException:
            self._qemu.kill()
            raise
        return self

    def __exit__(self, *_):
        self._qemu.kill()
        self._control.close()
        self.sensor.close()

    def run(self, script, check=True):
        """As root, with no terminal. Its `stdout` holds standard error too."""
        arguments = ["-e", "-o", "pipefail", "-c", f"exec 2>&1 </dev/null; {script}"]
        started = self._ask(
            "guest-exec", path="/bin/bash", arg=arguments, **{"capture-output": True}
        )
        deadline = time.monotonic() + PATIENCE_S
        while not (ended := self._ask("guest-exec-status", pid=started["pid"]))["exited"]:
            assert time.monotonic() < deadline, f"this did not end: {script}"
            time.sleep(0.2)
        output = base64.b64decode(ended.get("out-data", "")).decode().strip()
        result = subprocess.CompletedProcess(script, ended.get("exitcode", -1), output)
        assert not (check and result.returncode), f"{script}\n{output}\n{self.journal()[-4000:]}"
        return result

    def output(self, script):
        return self.run(script).stdout

    def succeeds(self, script):
        return self.run(script, check=False).returncode == 0

    def wait_for(self, condition, what):
        """Asking costs the guest's one processor, so it asks seldom."""
        return wait_until(
            lambda: condition() or time.sleep(2),
            lambda: f"{what}; the journal ends:\n{self.journal()[-4000:]}",
            PATIENCE_S,
        )

    def journal(self, flags=""):
        return self.run(f"journalctl -o cat -u edge-agent -u edge-agent-web {flags}", False).stdout

    def unit(self, name, setting):
        return self.output(f"systemctl show --value -p {setting} {name}")

    def reboot(self):
        prompts = self._login_prompts()
        self.run("systemd-run --on-active=1 --timer-property=AccuracySec=1 systemctl reboot")
        self._wait_for_boot(prompts + 1)

    def _connect(self, name):
        connection = socket.socket(socket.AF_UNIX)
        wait_until(
            lambda: connection.connect_ex(str(self._sockets / name)) == 0,
            lambda: f"QEMU to start: {self._qemu.log}",
        )
        connection.settimeout(PATIENCE_S)
        return connection

    def _discard_echo(self):
        """A port echoes until it is set up, and all of QEMU stands still if nobody reads that."""
        with contextlib.suppress(OSError, ValueError):  # It is closed at the end.
            while select.select([self.sensor], [], []) and self.sensor.recv(4096):
                pass

    def _login_prompts(self):
        return sum("Debian GNU/Linux" in line for line in self._qemu.output)

    def _wait_for_boot(self, prompts=1):
        wait_until(
            lambda: self._login_prompts() >= prompts,
            lambda: f"a login prompt: {self._qemu.output[-20:]} {self._qemu.log}",
            PATIENCE_S,
        )
        self._replies = self._control.makefile("rb")
        self.run("systemctl is-system-running --wait", check=False)
        self.run("mount -t 9p -o trans=virtio,ro,msize=524288 shared /mnt")

    def _ask(self, command, **arguments):
        self._control.sendall(json.dumps({"execute": command, "arguments": arguments}).encode())
        reply = json.loads(self._replies.readline())
        assert "return" in reply, reply
        return reply["return"]
