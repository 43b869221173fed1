import json
import re
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.service.plants import make_line, step

SPEC = Path(__file__).parents[2] / "openapi" / "openapi.json"


def test_the_committed_spec_is_the_served_one(http):
    assert json.loads(SPEC.read_text()) == http.get("/openapi.json").json(), "run scripts/openapi"


def test_every_reference_in_the_spec_resolves():
    spec = json.loads(SPEC.read_text())
    references = set(re.findall(r'"#/components/(\w+)/(\w+)"', json.dumps(spec)))
    assert len(references) > 30
    assert [name for kind, name in references if name not in spec["components"][kind]] == []


def test_the_docs_page_loads_only_from_the_service(http):
    page = http.get("/docs").text
    assert "://" not in page
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert [http.get(asset).status_code for asset in assets] == [200, 200, 200]


def test_metrics_count_steps(http):
    def steps():
        families = text_string_to_metric_families(http.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        assert [s.value for s in samples if s.name == "polysteer_store_up"] == [1]
        return sum(sample.value for sample in samples if sample.name == "polysteer_steps_total")

    name, before = make_line(http), steps()
    step(http, name, input=0, reference=0)
    assert steps() == before + 1
