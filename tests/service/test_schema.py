import subprocess
import sys

from service_support import clean_environment

# Most requests name the real model, so that they reach the routes' own code.
CONFIG = """
[dictionaries.names]
values = ["estate"]

[parameters]
"path.name" = { dictionary = "names", probability = 0.8 }
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(server, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"]
    options = ["--checks", CHECKS, "--max-examples", "15", "--seed", "1", "--request-timeout", "120"]
    options += ["--exclude-operation-id", "delete_model"]  # it would leave the other routes no model
    done = subprocess.run(
        [*command, f"{server.url}/openapi.json", *options, "--phases", "examples,coverage,fuzzing"],
        cwd=tmp_path,
        env=clean_environment(NO_PROXY="127.0.0.1"),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    answered = {(event["path"], event["status"]) for event in server.events("request")}
    assert {("/v1/models/estate/locate", 200), ("/v1/models/estate/locate", 422)} <= answered
    assert not server.events("request_failed")


def test_the_examples_work_as_shown(server):
    operation = server.client.get("/openapi.json").json()["paths"]["/v1/models/{name}/locate"]["post"]
    examples = operation["requestBody"]["content"]["application/json"]["examples"].values()
    answers = [server.client.post("/v1/models/estate/locate", json=example["value"]).json() for example in examples]
    assert [answer["results"][0]["verdict"] for answer in answers] == ["leak", "leak"]
