"""Real `diakopt` processes on 127.0.0.1, and a client for them."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from benchmarks.harness import free_port

COMMAND = str(Path(sys.executable).with_name("diakopt"))
PATIENCE = 240  # seconds; only a broken test waits this long


def eventually(condition, seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def environment_with(settings):
    """Lower-case names are settings, such as `api_keys`; the others are plain environment variables."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("DIAKOPT_")}
    given = {"warm_up": "false", "intake_processes": 1, "PYTHONDONTWRITEBYTECODE": "", **settings}  # for a quick start
    return inherited | {name if name.isupper() else f"DIAKOPT_{name.upper()}": str(v) for name, v in given.items()}


class Process:
    """One `diakopt` command in a process group of its own, with its log in `folder`."""

    def __init__(self, folder, *arguments, command=COMMAND, **settings):
        self._folder, self._command, self._environment = folder, [command, *arguments], environment_with(settings)
        self.settings = settings
        self._log = Path(folder, f"{arguments[0]}-{os.urandom(3).hex()}.log")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with self._log.open("a") as log:
            self.process = psutil.Popen(
                self._command, cwd=self._folder, env=self._environment, stdout=log, stderr=log, start_new_session=True
            )

    def stop(self, first=signal.SIGTERM):
        for number in (first, signal.SIGKILL):
            with suppress(ProcessLookupError, psutil.TimeoutExpired, subprocess.TimeoutExpired):
                os.killpg(self.process.pid, number)
                self.process.wait(20)

    @property
    def log(self):
        return self._log.read_text()

    def descendants(self, module=""):
        """The live processes under it that run a module, such as `service.worker.solver`."""
        found = []
        for child in self.process.children(recursive=True):
            with suppress(psutil.Error):
                found += [child] if is_alive(child) and module in " ".join(child.cmdline()) else []
        return found


class Server(Process):
    """`with Server(tmp_path, api_keys="a:secret") as server:` gives a ready `diakopt serve` at `server.url`."""

    def __init__(self, folder, *arguments, **settings):
        port = free_port()
        super().__init__(folder, *(arguments or ["serve"]), "--port", str(port), **settings)
        self.url = f"http://127.0.0.1:{port}"
        self.client = Client(self.url)

    def start(self):
        super().start()
        try:
            eventually(self._is_ready)
        except BaseException:
            self.stop(signal.SIGKILL)
            raise

    def _is_ready(self):
        assert self.process.poll() is None and "did not start" not in self.log, self.log
        with suppress(httpx.TransportError):
            return self.client.get("/readyz").is_success


class Client(httpx.Client):
    def __init__(self, url, secret=None):
        headers = {"Authorization": f"Bearer {secret}"} if secret else {}
        super().__init__(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False)

    def call(self, verb, path, body=None, **request):
        """The JSON of a request that must succeed."""
        response = self.request(verb, path, json=body, **request)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def refusal(self, status, verb, path, body=None, **request):
        """The problem details of a request that must fail so."""
        response = self.request(verb, path, json=body, **request)
        assert response.status_code == status, response.text
        assert response.headers["content-type"] == "application/problem+json"
        return response.json()

    def store(self, problem):
        return self.call("POST", "/v1/problems", problem)["id"]

    def submit(self, route="/v1/jobs", **request):
        return self.call("POST", route, request)

    def job(self, job, wait=0):
        return self.call("GET", f"/v1/jobs/{job['id']}", params={"wait": wait} if wait else None)

    def finish(self, job):
        return eventually(lambda: (latest := self.job(job, wait=5))["finished_at"] and latest)

    def solve(self, route="/v1/jobs", **request):
        job = self.finish(self.submit(route, **request))
        assert job["state"] == "succeeded", job
        return job

    def result(self, job):
        return self.call("GET", f"/v1/jobs/{job['id']}/result")

    def items(self, path, **query):
        """A whole list, page by page."""
        page = self.call("GET", path, params=query)
        return page["items"] + (self.items(path, **query | {"after": page["next"]}) if page["next"] else [])

    def history(self, job):
        return self.items(f"/v1/jobs/{job['id']}/iterations")
