"""Fits in the background."""

import time
from datetime import timedelta

import pytest
from lxml import html

from metrology.core.blob import Blob
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.jobs import queue
from metrology.services.calibration.jobs.fitting import run_job
from metrology.services.calibration.jobs.runner import FitRunner
from metrology.services.calibration.options import FitOptions
from metrology.services.calibration.reading import list_calibrations
from metrology.services.database import Signature, open_database
from tests.console import scene
from tests.console.scene import PUBLIC, log_in, pulse, pulse_options, text_of, visit


def enqueue(database):
    files, options = {"output": Blob("pulse.csv", pulse(2.3))}, pulse_options(PUBLIC, "2023-01-01")
    return queue.enqueue(
        database, "step", files, FitOptions.of(options), Signature("anna", "why")
    ).id


def wait_for(database, number, *states):
    deadline = time.monotonic() + 180
    while (job := queue.load_job(database, number)).state not in states:
        assert time.monotonic() < deadline, job
        time.sleep(0.02)
    return job


def let_the_lease_pass(monkeypatch):
    later = queue.now() + queue.LEASE + timedelta(seconds=1)
    monkeypatch.setattr(queue, "now", lambda: later)


def test_a_fit_survives_a_shutdown_and_other_requests_go_on(network):
    with open_database(network) as database:
        number = enqueue(database)
        with visit(network) as client:
            wait_for(database, number, "running")
            assert client.get("/stations").status_code == 200
        stopped = queue.load_job(database, number)
        assert (stopped.state, stopped.attempts) == ("queued", 0)
        with visit(network) as client:
            job = wait_for(database, number, "done", "failed")
            assert (job.state, job.files) == ("done", {}), job.message
            stored = client.get(f"/api/v1/calibrations/{job.calibration}").json()
    assert (stored["proposed_by"], stored["reason"]) == ("anna", "why")
    # The pulse's noise is 0.04 % of its peak.
    assert stored["parameters"]["period_s"]["value"] == pytest.approx(2.3, rel=2e-3)


def test_a_job_whose_server_crashed_is_taken_up_and_stored_once(database, monkeypatch):
    scene.add_station(database, PUBLIC)
    number = enqueue(database)
    assert (queue.claim(database), queue.claim(database)) == (number, None)
    with monkeypatch.context() as crash:
        crash.setattr(queue, "finish", lambda *_: None)
        run_job(database, number)
    let_the_lease_pass(monkeypatch)
    assert queue.claim(database) == number
    run_job(database, number)
    job = queue.load_job(database, number)
    assert (job.state, job.attempts) == ("done", 2)
    assert [item.id for item in list_calibrations(database, audience=INSIDER).items] == [
        job.calibration
    ]


def test_a_job_that_is_vouched_for_is_left_alone_and_one_that_keeps_dying_fails(
    database, monkeypatch
):
    number = enqueue(database)
    for _ in range(queue.MOST_ATTEMPTS):
        assert queue.claim(database) == number
        let_the_lease_pass(monkeypatch)
        queue.vouch(database, number)
        assert queue.claim(database) is None
        let_the_lease_pass(monkeypatch)
    assert queue.claim(database) is None
    assert "cut short 3 times" in wait_for(database, number, "failed").message


@pytest.mark.sqlite_only
def test_a_process_that_cannot_start_fails_its_job(database, location, monkeypatch):
    monkeypatch.setattr("sys.executable", "/no/such/python")
    number = enqueue(database)
    with FitRunner(database, location):
        assert "could not start" in wait_for(database, number, "failed").message


def test_a_failed_fit_comes_back_as_its_form_and_needs_no_second_upload(network):
    client = visit(network)
    sent = {"token": log_in(client, "engineer"), **pulse_options(PUBLIC), "column": "volts"}
    waiting = client.post("/upload", data=sent, files={"output": ("пульс.csv", pulse(2.2))})
    progress = client.get(waiting.headers["location"])
    assert "Waiting for its turn" in text_of(progress) and progress.headers["refresh"]
    with open_database(network) as database:
        run_job(database, 1)
        again = client.get("/fits/1", follow_redirects=True)
        assert "volts" in text_of(again, "//*[@role='alert']") and "пульс.csv is kept" in again.text
        form = html.fromstring(again.text).xpath("//main//form")[0]
        client.post(form.action, data=dict(form.form_values()) | {"column": "counts"})
        run_job(database, 2)
    assert "2.200" in text_of(client.get("/fits/2", follow_redirects=True))


def test_the_api_queues_a_fit(network):
    with open_database(network) as database:
        client = visit(network)
        client.headers.update(scene.bearer_of(network, "engineer"))
        sent = {"kind": "step", **pulse_options(PUBLIC)}
        answer = client.post("/api/v1/fits", data=sent, files={"record": ("a.csv", pulse(2.2))})
        assert (answer.status_code, answer.json()["files"]) == (202, {"output": "a.csv"})
        run_job(database, answer.json()["id"])
    assert [(j["state"], j["calibration"]) for j in client.get("/api/v1/fits").json()["items"]] == [
        ("done", 5)
    ]
