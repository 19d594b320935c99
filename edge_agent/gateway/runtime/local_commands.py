"""Commands that come through the local socket: from the page, and from a notification's buttons."""

from __future__ import annotations

import os
from dataclasses import replace
from queue import SimpleQueue

from edge_agent.errors import InputError
from edge_agent.gateway import live
from edge_agent.gateway.limits import MAX_COMMANDS_WAITING
from edge_agent.gateway.mqtt.command import Command
from edge_agent.gateway.notifications.notification import MUTE
from edge_agent.gateway.notifications.tokens import Tokens
from edge_agent.gateway.runtime.fleet import Fleet
from edge_agent.gateway.runtime.stream import Stream
from edge_agent.parsing.text import excerpt

_ALLOWED = ("accept", "false-alarm", "mute")


class LocalCommands:
    def __init__(self, fleet: Fleet) -> None:
        self.tokens: Tokens | None = None
        self._fleet = fleet
        self._waiting: tuple[str, SimpleQueue[object]] | None = None  # The socket asks singly.

    def receive(self, request: live.CommandRequest | live.ButtonPress) -> Stream | None:
        """The stream that now has a command waiting. A refusal is replied at once."""
        try:
            is_press = isinstance(request, live.ButtonPress)
            stream, text = self._pressed(request[0]) if is_press else self._ordered(*request[:2])
            command = Command.parse(text.encode())
            if command.refusal or command.name not in _ALLOWED:
                raise InputError(command.refusal or f"{command.name} cannot be given from here")
            if len(stream.controls.waiting) >= MAX_COMMANDS_WAITING:
                raise InputError("the stream is busy: try again")
        except InputError as error:
            request.replies.put({"error": str(error)})
            return None
        self._waiting = os.urandom(8).hex(), request.replies
        stream.controls.waiting.append(replace(command, id=self._waiting[0]))
        return stream

    def reply(self, stream: Stream) -> None:
        """After the stream has carried out a command, and that is committed."""
        reply = stream.controls.last_reply
        if self._waiting and reply and reply["id"] == self._waiting[0]:
            self._waiting[1].put({"error": reply["error"]})
            self._waiting = None

    def _ordered(self, name: str, text: str) -> tuple[Stream, str]:
        if (stream := self._fleet.named(name)) is None:
            raise InputError(f"there is no stream {excerpt(name)}")
        return stream, text

    def _pressed(self, token: str) -> tuple[Stream, str]:
        if self.tokens is None:
            raise InputError("buttons are off: set answer_buttons = true in the agent's config")
        name, incident_id, command = self.tokens.verify(token)
        stream, text = self._ordered(
            name, command if command == MUTE else f"{command} {incident_id}"
        )
        # A mute is for the whole stream, so an old button must not silence its next incident.
        is_open = any(one.get("incident_id") == incident_id for one in stream.alerts.standing)
        if command == MUTE and not is_open:
            raise InputError("that incident is over, so there is nothing to mute")
        return stream, text
