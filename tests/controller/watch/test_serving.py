"""The command and its server, by a plain HTTP client."""

import http.client
import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from controller.cli.main import execute
from controller.watch.server import serving
from tests.controller.records.synthetic import full_point, stored


def ask(url, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watched")
    stored(folder, map(full_point, range(3)))
    with serving(folder) as address:
        yield address


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),
        ("127.0.0.1", 200),
        ("example.org", 403),
        ("localhost.example.org", 403),
        ("127.0.0.1.example.org:80", 403),
        ("", 403),
    ],
)
def test_only_loopback_names_are_answered(url, host, status):
    assert urlsplit(url).hostname == "127.0.0.1"
    assert ask(url, "/contents", Host=host)[0] == status


@pytest.mark.parametrize("path", ["/run.sqlite", "/../run.sqlite", "/static/page.js", "/frames/none"])
def test_no_file_is_served_by_its_path(url, path):
    assert ask(url, path)[0] == 404


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_nothing_can_be_written(url, method):
    assert ask(url, "/contents", method)[0] == 501


def test_any_point_can_be_chosen_and_an_unchanged_page_is_not_sent_again(url):
    page = json.loads(ask(url, "/contents?point=1")[1])
    assert page["point"] == 1
    assert ask(url, f"/contents?point=1&version={page['version']}") == (204, b"")
    assert json.loads(ask(url, f"/contents?point=99&version={page['version']}")[1])["point"] == 2
    assert [ask(url, f"/contents?point={bad}")[0] for bad in ("-1", "x", "1.5", "9" * 99)] == [400] * 4


def test_the_command_serves_until_ctrl_c_and_makes_no_folder(tmp_path):
    command = [sys.executable, "-m", "risloop", "watch", tmp_path / "later", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"http://\S+", process.stdout.readline())[0]
            assert json.loads(ask(address, "/contents")[1])["status"] == "waiting"
        finally:
            process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
    assert not list(tmp_path.iterdir())


def test_a_taken_port_is_refused_if_it_was_asked_for_and_else_passed_over(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        assert execute(["watch", str(tmp_path), "--port", str(port)]) == 2
        with serving(tmp_path, port, or_any_port=True) as address:
            assert urlsplit(address).port != port
    assert f"Port {port} cannot be opened: another program is using it" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("made", "given", "said"), [("a.csv", "a.csv", "is a file"), ("sweep.sqlite", "", "a sweep")]
)
def test_what_can_never_be_a_run_is_refused(tmp_path, capsys, made, given, said):
    (tmp_path / made).touch()
    assert execute(["watch", str(tmp_path / given), "--port", "0"]) == 2
    assert said in capsys.readouterr().err


def test_without_the_extra_it_says_how_to_install_it(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert execute(["watch", str(tmp_path), "--port", "0"]) == 2
    assert "pip install '.[watch]'" in capsys.readouterr().err
