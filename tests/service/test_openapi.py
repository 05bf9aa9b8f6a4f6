"""The OpenAPI document: it is current, the API keeps to it, and a client can be generated from it."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.posted import bakery, divider
from tests.support.servers import Server, eventually

DOCUMENT = Path(__file__).parents[2] / "openapi" / "openapi.json"
TOOLS = Path(sys.executable).parent


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    """Generated requests delete things and queue odd jobs, so they get a server of their own."""
    with Server(tmp_path_factory.mktemp("scratch"), max_dimension=10_000) as running:
        yield running


def run(*command, folder):
    environment = {**os.environ, "PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}", "NO_PROXY": "127.0.0.1"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-2000:]


def test_the_committed_document_is_current(scratch):
    assert scratch.client.get("/openapi.json").text == DOCUMENT.read_text(), "run `make openapi`"


def test_a_generated_client_submits_a_job_and_reads_its_result(scratch, tmp_path, monkeypatch):
    generate = ["openapi-python-client", "generate", "--path", DOCUMENT, "--meta", "none", "--fail-on-warning"]
    (tmp_path / "settings.yaml").write_text("{post_hooks: [], content_type_overrides: {image/svg+xml: text/plain}}")
    run(*generate, "--config", "settings.yaml", "--output-path", "generated", folder=tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    models = importlib.import_module("generated.models")
    create_job, get_job, get_result = (
        importlib.import_module(f"generated.api.jobs.{name}").sync for name in ("create_job", "get_job", "get_result")
    )
    with importlib.import_module("generated").Client(scratch.url, httpx_args={"trust_env": False}) as client:
        request = models.JobRequest(
            problem=models.MatrixProblem.from_dict(bakery()), method=models.MethodName.MONOLITHIC
        )
        job = create_job(client=client, body=request)
        eventually(lambda: get_job(job.id, client=client, wait=5).finished_at)
        result = get_result(job.id, client=client)
    assert result.objective == pytest.approx(110) and result.blocks["quiet"].variables == pytest.approx([40])


def test_generated_requests_find_no_server_error_and_no_mismatch(scratch, tmp_path):
    client = scratch.client
    job = client.solve("/v1/equivalents", problem=divider(), ports=["out"])
    solved = client.solve(problem=bakery(), method="monolithic")
    known = {
        "job_id": solved["id"],
        "problem_id": solved["problem_id"],
        "equivalent_id": job["equivalents"]["network"],
        "comparison_id": client.submit("/v1/comparisons", problem=divider(), methods=["thevenin"])["id"],
    }
    # Real ids, so that the answers that succeed are checked too. Deletions keep to generated ones.
    parameters = ", ".join(f'"path.{name}" = "{key}"' for name, key in known.items())
    (tmp_path / "schemathesis.toml").write_text(
        f'[[operations]]\ninclude-method = ["GET", "POST"]\nparameters = {{ {parameters}, "query.wait" = 0 }}\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = ["--checks", checks, "--phases", "examples,fuzzing", "--max-examples", "12", "--seed", "1"]
    run(
        "schemathesis",
        "run",
        DOCUMENT,
        "--url",
        scratch.url,
        *options,
        "--suppress-health-check",
        "all",
        folder=tmp_path,
    )
