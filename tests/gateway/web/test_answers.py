"""An answer needs the page's password and its own form. All else changes nothing."""

import base64
import http.client
import threading
from urllib.parse import urlencode

import pytest

from edge_agent import cli
from edge_agent.gateway.storage.reader import StateReader
from edge_agent.gateway.web import access
from edge_agent.gateway.web.server import Server
from tests.support import pump


def login(password):
    return {"Authorization": "Basic " + base64.b64encode(f"me:{password}".encode()).decode()}


def test_only_the_pages_own_form_with_the_password_answers(
    bundle_file, start_agent, tmp_path, monkeypatch
):
    monkeypatch.setattr(access, "_AFTER_WRONG_PASSWORD_S", 0)
    agent = start_agent("--stdin", "--bundle", bundle_file, "--state", tmp_path)
    agent.write(pump.lines(pump.readings((300, 0), (50, 1))))
    command, reader = f"accept {agent.wait_for_events(1)[0]['id']}", StateReader(tmp_path)
    own, right = access.Access("pässword", allows_answers=True), login("pässword")

    def ask(headers, method="POST", path="/answer", **form):
        form = {"token": own.form_token, "stream": "pump", "command": command} | form
        connection = http.client.HTTPConnection(*server.server_address)
        connection.request(method, path, urlencode(form) if method == "POST" else None, headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()

    with Server("0", reader, [], own) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for wrong in {}, login("password"), login(""), {"Authorization": "Basic ü"}:
            assert ask(wrong)[0] == ask(wrong, "GET", "/stream?name=pump")[0] == 401
        assert ask(right, token="")[0] == ask(right | {"Sec-Fetch-Site": "cross-site"})[0] == 403
        assert ask(right | {"Host": "other.example"})[0] == 403
        assert ask(right, command="relearn")[0] == ask(right, stream="<b>")[0] == 409
        assert ask(right | {"Content-Length": "99999"})[0] == 400
        assert f'value="{command}"' in ask(right, "GET", "/stream?name=pump")[1]
        assert ask(right)[0] == 303 and reader.overview().streams[0]["incidents"] == []
        agent.stop()
        assert ask(right)[0] == 503
        server.shutdown()


@pytest.mark.parametrize(("text", "cause"), [(None, "needs --password-file"), ("\n", "is empty")])
def test_answers_need_a_password(text, cause, tmp_path, capsys):
    (tmp_path / "password").write_text(text or "")
    flags = ["--password-file", str(tmp_path / "password")] * bool(text)
    assert cli.main(["web", "--state", str(tmp_path), "--allow-answers", *flags]) == 2
    assert cause in capsys.readouterr().err
