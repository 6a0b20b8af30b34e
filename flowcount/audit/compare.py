"""What two audits have in common, and what each has alone."""

from flowcount.errors import FlowcountError, UsageError
from flowcount.present.findings import Comparison, Findings, Overlap
from flowcount.sketch.counts import require_same_seed
from flowcount.sketch.mincount import MinCount


def compare(a: Findings, b: Findings, wanted: tuple[str, ...]) -> Comparison:
    """For the wanted keys that both have."""
    name_a, name_b = a.inputs[0].public_path, b.inputs[0].public_path
    try:
        require_same_seed(a.census.layout, b.census.layout)
    except UsageError as error:
        raise FlowcountError(f"{name_b} cannot be compared with {name_a}: {error}") from None
    ours, theirs = a.total.sketches, b.total.sketches
    keys = [key for key in wanted if key in ours and key in theirs]
    if not keys:
        raise FlowcountError(f"{name_a} and {name_b} have no key in common")
    return Comparison(a, b, {key: _overlap(ours[key], theirs[key]) for key in keys})


def _overlap(a: MinCount, b: MinCount) -> Overlap:
    return Overlap(a.estimate(), b.estimate(), a & b, a - b, b - a, a.jaccard(b))
