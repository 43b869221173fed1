"""Which tag feeds a variable, when a gateway sends several that fit its name.

Two ovens may each have a `temperature`, and so may the gateway's own processor. Rows that mixed
them would look sound and teach the model nonsense.
"""

import math
from collections import Counter, defaultdict
from itertools import pairwise

from polysteer.plant.errors import quote
from polysteer.tables.rejections import Rejections
from polysteer_server.services.formats.held_tags import HeldTags
from polysteer_server.services.formats.samples import Sample

# Another tag takes over a variable once the first has been silent for this many seconds.
TAKEOVER = 3600.0


def from_one_source(
    samples: list[Sample], held: HeldTags, rejected: Rejections, *, by_tag: bool
) -> list[Sample]:
    """Return `samples`, less those of a variable's second source, which are rejected.

    Two sources clash if they overlap in time or are different tags or metrics. So a metric's
    labels, such as a batch number, may change. Of those that clash, the tag in use stays. Else the
    one wins whose device or metric has most of the plant's variables, then the one in use, or none.
    """
    spans: defaultdict[int, dict[str, tuple[float, float]]] = defaultdict(dict)
    for time, _, variable, _, source, _ in samples:
        first, last = spans[variable].get(source, (time, time))
        spans[variable][source] = min(first, time), max(last, time)

    def family(source: str) -> str:
        return source if by_tag else source.partition(",")[0]

    def device(source: str) -> str:
        return source.rpartition(".")[0] if by_tag else source

    breadth = Counter(each for found in spans.values() for each in set(map(device, found)))
    # A gateway of the other kind has replaced the last one, and inherits nothing.
    owners = [owner if held.by_tag == by_tag else None for owner in held.owners]
    held.owners, held.by_tag = owners, by_tag
    breadth |= Counter(device(owner[0]) for owner in owners if owner)
    clashes: dict[int, tuple[str | None, str]] = {}
    for variable, sources in spans.items():
        owner, since = owners[variable] or ("", -math.inf)
        rivals = dict(sources)
        # Telegraf sends all its metrics together, so an absent one has been replaced, unless the
        # newcomer has less to give. A tag is absent whenever it does not change.
        holds = by_tag or breadth[owner] > max(breadth[source] for source in sources)
        if holds and min(sources.values())[0] < since + TAKEOVER:
            rivals.setdefault(owner, (since, since))
        order = sorted(rivals, key=rivals.__getitem__)
        used: str | None = order[-1]
        for one, other in pairwise(order):
            if family(one) != family(other) or rivals[other][0] <= rivals[one][1]:
                merit = {
                    source: (by_tag and source == owner, breadth[device(source)], source == owner)
                    for source in order
                }
                best, second = sorted(order, key=merit.__getitem__, reverse=True)[:2]
                used = best if merit[best] > merit[second] else None
                clashes[variable] = used, f"{quote(one)} and {quote(other)}"
                break
        if used in sources:
            owners[variable] = used, sources[used][1]
    return _without_rivals(samples, clashes, held.names, rejected)


def _without_rivals(
    samples: list[Sample],
    clashes: dict[int, tuple[str | None, str]],
    names: tuple[str, ...],
    rejected: Rejections,
) -> list[Sample]:
    refused: set[int] = set()
    for sample in samples if clashes else ():
        used, both = clashes.get(sample.variable, (sample.source, ""))
        if sample.source != used and sample.number not in refused:
            refused.add(sample.number)
            reason = f"{names[sample.variable]} comes from both {both}"
            rejected.add(sample.number, f"{reason}; send each plant only its own tags")
    return [sample for sample in samples if sample.number not in refused]
