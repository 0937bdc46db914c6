"""Schemathesis, seeded, over every operation of /api/v1.

TEST_FUZZ_EXAMPLES sets how many requests each operation gets in each mode.
"""

import os
from collections import Counter
from unittest import SkipTest

import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.errors import FailureGroup

from tests.console.scene import DAYS, PUBLIC, bearer_of
from tests.server import serving

EXAMPLES = int(os.environ.get("TEST_FUZZ_EXAMPLES", "5"))
#: Random text seldom names anything, so half of the requests name what the database has.
KNOWN = {
    "channel": str(PUBLIC.channel),
    "station": PUBLIC.id,
    "number": 4,
    "code": "gaps",
    "day": str(DAYS[-1]),
    "user": "viewer",
}


def aimed(case):
    for values in (case.path_parameters, case.query, case.body):
        if isinstance(values, dict):
            values.update({name: KNOWN[name] for name in KNOWN.keys() & values.keys()})
    return case


def fuzz(operation, mode, session, statuses):
    cases = operation.as_strategy(generation_mode=mode)

    @seed(2024)
    @settings(
        max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
    )
    @given(case=st.one_of(cases.map(aimed), cases))
    def send(case):
        answer = case.call(session=session, headers=dict(session.headers), timeout=120)
        case.validate_response(answer, checks=[not_a_server_error])
        if answer.status_code >= 400:
            assert set(answer.json()["error"]) == {"code", "message"}
        statuses.append(answer.status_code)

    send()


def test_no_request_causes_a_server_error(network):
    statuses, failures = [], []
    with serving(network) as url, requests.Session() as session:
        schema = schemathesis.openapi.from_url(f"{url}/api/v1/openapi.json")
        schema.config.generation.update(with_security_parameters=False)
        operations = [result.ok() for result in schema.get_all_operations()]
        # Reading comes first, while the network is still as it was built.
        for operation in sorted(operations, key=lambda item: item.method.upper() != "GET"):
            # A fresh token, because an earlier request may have revoked the last.
            session.headers.update(bearer_of(network, "admin"))
            for mode in GenerationMode:
                try:
                    fuzz(operation, mode, session, statuses)
                except (Unsatisfiable, SkipTest):
                    assert mode is GenerationMode.NEGATIVE, operation.label
                except (AssertionError, FailureGroup) as failure:
                    failures.append(f"{operation.label}: {failure}")
    print(f"{len(operations)} operations, {len(statuses)} requests: {Counter(statuses)}")
    assert not failures, "\n\n".join(failures)
    # Most requests must get past the door, or nothing has been tried.
    assert statuses.count(200) > len(statuses) / 10 > statuses.count(401)
