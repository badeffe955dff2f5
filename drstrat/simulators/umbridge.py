"""A simulator behind a UM-Bridge server."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Unpack

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.simulators.arguments import ArgumentNames
from drstrat.simulators.execution.attempts import Given, Run, RunFailed, Task
from drstrat.simulators.execution.pools import DaemonThreads
from drstrat.simulators.external import ExternalSimulator, SharedSettings
from drstrat.simulators.outputs import as_numbers
from drstrat.simulators.server_queue import Overdue, ServerQueue

GREETING_SECONDS = 30  # for the server to describe its model, which takes no run
# A failure is a row in the ledger, so what it quotes is cut to these many characters.
LONGEST_ERROR = 1000
# A request that was given up keeps its connection for a while, since its end tells that the server is free.
LINGERING_TIMEOUTS = 100  # for each worker
LONGEST_LINGERING = 1e8  # seconds, which any socket can take
# Servers print their numbers as Python or C does, and JSON has other words for these.
JSON_WORDS = {"nan": "NaN", "-nan": "NaN", "inf": "Infinity", "-inf": "-Infinity", "None": "null"}
TEXT_OR_WORD = re.compile(r'"(?:[^"\\]|\\.)*"|-?[A-Za-z]+')


class UMBridgeSimulator(ExternalSimulator):
    """A model behind a UM-Bridge server. The problem's inputs fill its input vectors in order.

    Args:
        url: the server's address, such as http://127.0.0.1:4242.
        model: its name on the server. None if the server has only one.
        config: sent with each run, together with `seed`, and for a multilevel problem `level` and `response`.
        output: which of the model's output numbers is Y, from 0. None if it has only one. Or a name for each.
        **shared: `workers` (runs under way at once), `timeout` (seconds for one attempt), `retries` (further
            attempts at a failed run; 1 by default), `failure_values` (outputs that stand for a failure),
            `executor` (a `concurrent.futures.Executor` to make the runs), `slurm` (settings for job arrays)
            and `version` (text by which a ledger knows the code, in place of inspecting it).
    """

    def __init__(
        self,
        url: str,
        model: str | None = None,
        *,
        config: Mapping[str, Any] | None = None,
        output: int | Sequence[str] | None = None,
        **shared: Unpack[SharedSettings],
    ) -> None:
        super().__init__(**shared)
        if not isinstance(url, str) or not url.startswith(("http://", "https://")):
            raise DrstratError(f"simulator.url is {url!r}. Write it as in http://127.0.0.1:4242.")
        self.url = url.rstrip("/")
        self.model = model
        try:
            self.config = json.loads(json.dumps({**(config or {})}, allow_nan=False))
        except (TypeError, ValueError):
            raise DrstratError(f"simulator.config is {config!r}. Give a mapping of plain values.") from None
        self.output: int | list[str] | None = None
        if isinstance(output, list | tuple) and len(set(map(str, output))) == len(output) > 0:
            self.output = list(map(str, output))
        elif output is not None:
            self.output = checks.whole("simulator.output", output)

    def _make_task(self, names: ArgumentNames) -> Task:
        labelled = [name for name, kind in zip(names.inputs, names.types, strict=True) if kind.labels]
        inputs = tuple(name for name in names.inputs if name not in labelled)  # a vector holds only numbers
        sent = [*labelled, *(name for name in names.counters if name != "run")]
        if fixed := set(sent) & set(self.config):
            raise DrstratError(
                f"drstrat sends each run's own {fixed.pop()}. Take it out of simulator.config."
            )
        # Levels count from 1, and responses from 0.
        example = {**self.config, **{name: int(name != "response") for name in sent}}
        example |= {name: names.examples()[name] for name in labelled}
        try:  # the client has no timeout of its own
            client, sizes, outputs = DaemonThreads().submit(self._greet, example).result(GREETING_SECONDS)
        except DrstratError:
            raise
        except Exception as error:  # the client raises plain Exceptions
            raise DrstratError(
                f"No UM-Bridge server answers at {self.url} ({type(error).__name__}). "
                "Start it, or check simulator.url."
            ) from error
        if sum(sizes) != len(inputs):
            raise DrstratError(
                f"The model {client.name} takes {sum(sizes)} inputs, and the problem has {len(inputs)} "
                f"({', '.join(inputs)}). Check simulator.model and simulator.config."
            )
        if isinstance(self.output, list):
            fits = len(self.output) == outputs
        else:
            fits = outputs == 1 if self.output is None else self.output < outputs
        if not fits:
            raise DrstratError(
                f"The model {client.name} gives {outputs} outputs. Set simulator.output to one of 0 to {outputs - 1}, "
                "or to a name for each."
            )
        return _RequestTask(
            url=self.url,
            model=client.name,
            inputs=inputs,
            sizes=sizes,
            config=self.config,
            sent=sent,
            output=self.output or 0,
            queue=ServerQueue(self.timeout) if self.timeout else None,
            workers=self.workers or 1,
            is_shared=self.executor is not None or self.slurm is not None,
        )

    def _greet(self, config: Mapping[str, Any]) -> tuple[Any, list[int], int]:
        """A client, the size of each of the model's input vectors, and the count of its output numbers."""
        try:
            import umbridge
        except ImportError:
            raise DrstratError(
                "simulator=umbridge needs drstrat's extra [umbridge]. Install it with: pip install umbridge"
            ) from None
        models = umbridge.supported_models(self.url)
        name = models[0] if self.model is None and len(models) == 1 else self.model
        client = umbridge.HTTPModel(self.url, checks.choice("simulator.model", name, models))
        if not client.supports_evaluate():
            raise DrstratError(f"The model {name} does not support Evaluate. Choose another simulator.model.")
        return client, client.get_input_sizes(config), sum(client.get_output_sizes(config))

    def _identity(self) -> dict[str, Any]:
        # A server on a cluster gets a new address at each start, so a named model is known by its name.
        where = {"url": self.url} if self.model is None else {"model": self.model}
        return {"kind": "umbridge", **where, "config": self.config, "output": self.output}


@dataclass(frozen=True, kw_only=True)
class _RequestTask:
    """One request to the server."""

    url: str
    model: str
    inputs: tuple[str, ...]
    sizes: list[int]
    config: Mapping[str, Any]
    sent: list[str]  # the counters that join the config
    output: int | list[str]
    queue: ServerQueue | None  # None without a timeout
    workers: int
    is_shared: bool  # whether other processes may be sending requests too

    def __call__(self, run: Run) -> Given:
        if self.queue is None:
            return self._read(self._post(run, None))
        timeout = self.queue.timeout
        lingering = min(LINGERING_TIMEOUTS * self.workers * timeout, LONGEST_LINGERING)
        try:
            return self._read(self.queue.ask(partial(self._post, run, lingering)))
        except Overdue as overdue:
            reason = f"was given up at its timeout of {timeout:g} s"
            if overdue.crowded or self.is_shared:
                reason += (
                    ", perhaps in the server's queue behind other runs. If the server takes one request at a "
                    "time, set workers=1, and restart it if a run hangs there"
                )
            raise RunFailed(reason) from None

    def _post(self, run: Run, seconds: float | None) -> str:
        """Not through umbridge's client, which has no timeout and cannot read its own server's nan."""
        import requests

        values = (run.values[name] for name in self.inputs)
        request = {
            "name": self.model,
            "input": [list(islice(values, size)) for size in self.sizes],
            "config": {**self.config, **{name: run.values[name] for name in self.sent}},
        }
        try:
            reply = requests.post(f"{self.url}/Evaluate", json=request, timeout=seconds)
        except (
            requests.ConnectionError
        ) as error:  # every later run would fail too, through no fault of its own
            raise DrstratError(
                f"The UM-Bridge server at {self.url} went away during run {run.values['run']}. "
                "Start it again, and repeat the command to go on."
            ) from error
        except requests.RequestException as error:
            raise RunFailed(f"got no whole answer: {str(error)[:LONGEST_ERROR]}") from error
        return reply.content.decode(errors="replace")

    def _read(self, reply: str) -> Given:
        try:
            answer = json.loads(TEXT_OR_WORD.sub(lambda word: JSON_WORDS.get(word[0], word[0]), reply))
            numbers = [number for vector in answer["output"] for number in vector]
            if isinstance(self.output, list):
                return dict(zip(self.output, as_numbers(numbers).tolist(), strict=True))
            return float(numbers[self.output])
        except (ValueError, TypeError, LookupError, OverflowError):
            raise RunFailed(f"the server answered: {' '.join(reply.split())[:LONGEST_ERROR]}") from None
