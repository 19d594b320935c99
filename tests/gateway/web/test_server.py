"""Whom the page answers, and how it refuses."""

import errno
import http.client
import threading

import pytest

from edge_agent.errors import InputError
from edge_agent.gateway.storage.reader import StateReader
from edge_agent.gateway.web.access import Access
from edge_agent.gateway.web.server import Server


@pytest.fixture
def server(tmp_path):
    with Server("0", StateReader(tmp_path), ["Gateway.example"], Access()) as serving:
        threading.Thread(target=serving.serve_forever, args=(0.01,), daemon=True).start()
        yield serving
        serving.shutdown()


def ask(server, path="/", method="GET", host="localhost"):
    connection = http.client.HTTPConnection(*server.server_address)
    connection.request(method, path, headers={"Host": host})
    answer = connection.getresponse()
    return answer.status, answer.read().decode(), answer.headers


def test_it_listens_on_this_machine_alone_and_forbids_outside_resources(server, tmp_path):
    status, text, headers = ask(server)
    assert (server.server_address[0], status) == ("127.0.0.1", 200) and "No stream has" in text
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert list(tmp_path.iterdir()) == []


def test_it_answers_only_under_its_own_names(server):
    known = ["localhost:80", "127.0.0.1", "[::1]:8080", "gateway.example", "GATEWAY.example.:443"]
    others = ["", "other.example", "localhost.other.example", "x@localhost", "[", "192.0.2.1"]
    assert [ask(server, host=one)[0] for one in known + others] == [200] * 5 + [403] * 6


def test_it_only_reads_and_serves_no_file(server, tmp_path):
    assert ask(server, method="POST")[0] == 405 and ask(server, method="HEAD")[:2] == (200, "")
    paths = ["/state.db", "/../state.db", "/stream", "/stream?name=..", "/stream?name=a&span=x"]
    assert {ask(server, path)[0] for path in paths} == {404}
    (tmp_path / "state.db").write_bytes(b"garbage" * 100)
    status, text, _ = ask(server)
    assert status == 503 and "not a database" in text


def test_a_bad_or_taken_address_is_refused_with_its_cause(server):
    with pytest.raises(InputError, match="ADDRESS:PORT"):
        Server("localhost", server.reader, [], Access())
    with pytest.raises(InputError, match=r"in use\. Give --listen another port"):
        Server(str(server.server_address[1]), server.reader, [], Access())


def test_an_address_that_may_come_later_is_no_bad_input(tmp_path, monkeypatch):
    def bind(self):
        raise OSError(errno.EADDRNOTAVAIL, "not available")

    monkeypatch.setattr(Server, "server_bind", bind)
    with pytest.raises(OSError, match="cannot listen on 0: not available"):
        Server("0", StateReader(tmp_path), [], Access())
