"""Work that takes seconds: a large fit, and a step that no proof closes."""

import itertools

import numpy as np

from tests.service.plants import make_plant


def _definition(inputs, **settings):
    variables = [{"name": f"x{i}", "min": -1, "max": 1} for i in range(inputs)]
    return {"inputs": variables, "outputs": [{"name": "y"}], **settings}


def make_heavy_fit(http, refit):
    name = make_plant(http, _definition(6, model={"refit": refit}))
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (10_000, 6))
    y = np.sin(2 * x[:, 0] + x[:, 1]) + x[:, 2] * np.exp(x[:, 3]) + np.cos(x[:, 4] - 2 * x[:, 5])
    y += 0.01 * random.normal(size=len(y))
    rows = [{"input": i, "output": o} for i, o in zip(x.tolist(), y.tolist(), strict=True)]
    assert http.post(f"/plants/{name}/observations", json=rows).json()["accepted"] == len(rows)
    return name


def make_hard_step(http, deadline_ms):
    """Return a step with very many local minima and a reference that none of them reaches."""
    inputs, random = 12, np.random.default_rng(0)
    terms = []
    for pair in itertools.combinations(range(inputs), 2):
        for degrees in ((3, 4), (5, 2), (4, 5)):
            term = [dict(zip(pair, degrees, strict=True)).get(i, 0) for i in range(inputs)]
            terms.append({"degrees": term, "coefficient": float(random.normal())})
    control = {"deadline_ms": deadline_ms, "strategy": "plain", "w2": 0.001}
    model = {"outputs": {"y": {"terms": terms}}}
    name = make_plant(http, _definition(inputs, control=control), model)
    return {"plant": name, "input": [0.1] * inputs, "reference": 100}
