import json
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import drstrat
from drstrat import DrstratError, UMBridgeSimulator
from tests.simulators.cases import ended, problem, runs

SERVER = """
import os, socket, sys, time, umbridge
from aiohttp import web

class Load(umbridge.Model):
    def get_input_sizes(self, config): return config.get("sizes", [1])
    def get_output_sizes(self, config): return [config.get("outputs", 1)]
    def supports_evaluate(self): return True
    def __call__(self, vectors, config):
        x = vectors[-1][-1]
        time.sleep(60 * (x == 1060))
        if x == 1061: os._exit(1)
        return [[config["seed"], config.get("level", 1) / x][-config.get("outputs", 1):]]

run_app = web.run_app  # serve_models would listen on every interface
web.run_app = lambda app, port: run_app(app, sock=socket.socket(fileno=int(sys.argv[1])))
umbridge.serve_models([Load("load")], max_workers=4)
"""


@pytest.fixture(scope="module")
def url():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address, number = f"http://127.0.0.1:{listener.getsockname()[1]}", listener.fileno()
        server = subprocess.Popen([sys.executable, "-c", SERVER, str(number)], pass_fds=[number])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        yield address
    server.kill()
    server.wait()


@pytest.fixture
def one_at_a_time(monkeypatch):
    """A server that takes x seconds over a run, and prints its outputs as Python does."""
    turn = threading.Lock()
    answers = {
        "/Info": {"protocolVersion": 1.0, "models": ["slow"]},
        "/ModelInfo": {"support": {"Evaluate": True}},
        "/InputSizes": {"inputSizes": [1]},
        "/OutputSizes": {"outputSizes": [4]},
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            reply = json.dumps(answers.get(self.path))
            if self.path == "/Evaluate":
                [[x]] = json.loads(body)["input"]
                with turn:
                    time.sleep(x)
                reply = f'{{"output": [[nan, {x}], [-inf, null]]}}'
            self.send_response(200)
            self.end_headers()
            self.wfile.write(reply.encode())

        def do_POST(self):
            self.do_GET()

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_several_outputs_and_a_category(url):
    inputs = {"kind": {"categories": ["a", "b"]}, "n": {"family": "randint", "low": 1, "high": 5}}
    simulator = UMBridgeSimulator(url, config={"outputs": 2}, output=["seed", "inverse"])
    result = drstrat.run(
        drstrat.ContinuousProblem(inputs=inputs, output={"of": "inverse"}),
        drstrat.Crude(),
        budget=4,
        simulator=simulator,
    )
    assert result.outputs == pytest.approx(1 / result.runs.inputs[:, 1])
    assert result.named_outputs["seed"].tolist() == result.runs.seeds.tolist()


def test_a_problem_with_costs_sends_the_level(url):
    stated = drstrat.ContinuousProblem(inputs={"x": {"family": "expon"}}, costs=[1, 2, 3])
    result = drstrat.run(stated, drstrat.Crude(), budget=6, simulator=UMBridgeSimulator(url))
    assert result.outputs == pytest.approx(3 / result.runs.inputs[:, 0])


def test_only_the_output_in_use_must_be_a_number(one_at_a_time):
    outputs = [ended(UMBridgeSimulator(one_at_a_time, output=j), 0.001)[0].output for j in range(4)]
    np.testing.assert_array_equal(outputs, [np.nan, 0.001, np.nan, np.nan])


def test_time_in_the_queue_is_not_counted(one_at_a_time):
    simulator = UMBridgeSimulator(one_at_a_time, output=1, workers=6, timeout=0.7, retries=0)
    assert [end.output for end in ended(simulator, *[0.2] * 8)] == [0.2] * 8


def test_a_run_that_blocks_the_queue_is_given_up_and_the_cause_is_named(one_at_a_time):
    simulator = UMBridgeSimulator(one_at_a_time, output=1, workers=2, timeout=0.2, retries=0)
    assert all("server's queue" in end.errors[0] for end in ended(simulator, 2, 2))


def test_against_a_real_server(url, command):
    config = {"sizes": [1, 2], "outputs": 2}
    for output, right in enumerate([[101, 102], [0.25, 0.125]]):
        simulator = UMBridgeSimulator(url, "load", config=config, output=output, workers=2)
        assert simulator.serving(problem("a", "b", "c"))(runs([1, 2, 4], [1, 2, 8])).tolist() == right

    for settings, words in [
        ({"model": "lod"}, "Choose from: load"),
        ({"config": {"sizes": [2]}}, "takes 2 inputs"),
        ({"config": {"outputs": 2}}, "simulator.output"),
        ({"config": {"seed": 2}}, "own seed"),
    ]:
        with pytest.raises(DrstratError, match=words):
            UMBridgeSimulator(url, **settings).serving(problem())

    arguments = ["backend=crude", "ambiguity=none", "report=false", "budget=20", "simulator=umbridge"]
    assert command(*arguments, f"simulator.url={url}").result["cost"] == 20

    raised, hung, good = ended(UMBridgeSimulator(url, timeout=1, retries=0), 0, 1060, 2)
    assert "500" in raised.errors[0] and "timeout" in hung.errors[0] and np.isnan(hung.output)
    assert good.output == 0.5

    with pytest.raises(DrstratError, match="went away during run 2"):
        ended(UMBridgeSimulator(url), 2, 1061)
    with pytest.raises(DrstratError, match="No UM-Bridge server"):
        UMBridgeSimulator(url).serving(problem())
