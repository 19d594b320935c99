"""Where the broker is, and how to prove who we are. Files are read anew for each connection."""

from __future__ import annotations

import os
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn, Self

from edge_agent.errors import InputError


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    protocol: str = "auto"
    client_id: str | None = None
    keepalive_s: int = 30

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def as_visitor(self) -> Self:
        """For a command beside a running agent. The id begins alike, as brokers may demand that.

        It must not be the same, or the broker would push the agent off.
        """
        return replace(self, client_id=f"{self.client_id or 'edge-agent'}-{os.urandom(4).hex()}")

    def check_files(self) -> None:
        self.read_password()
        self.tls_context()

    def read_password(self) -> str | None:
        if self.password is not None or self.password_file is None:
            return self.password
        try:
            with self.password_file.open(encoding="utf-8-sig") as file:
                return file.readline(65535).rstrip("\r\n")
        except (OSError, UnicodeDecodeError) as error:
            reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise InputError(
                f"cannot read the password in {self.password_file}: {reason}"
            ) from None

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        files = str(self.ca_file)
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            # Python 3.13 demands extensions that a CA made as in mosquitto-tls(7) lacks. The chain,
            # the dates and the host name are verified all the same.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self.cert_file:
                files = f"{self.cert_file} with its key {self.key_file or 'in the same file'}"
                context.load_cert_chain(self.cert_file, self.key_file, self._refuse_passphrase)
        except OSError as error:
            raise InputError(f"cannot use the certificate {files}: {error.strerror}") from None
        return context

    def _refuse_passphrase(self) -> NoReturn:
        raise InputError(f"the key {self.key_file or self.cert_file} needs a passphrase: remove it")
