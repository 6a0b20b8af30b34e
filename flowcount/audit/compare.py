"""What two audits have in common, and what each has alone."""

from typing import Any

from flowcount.errors import FlowcountError, UsageError
from flowcount.present.findings import Findings, estimate_fields, overview
from flowcount.sketch.counts import require_same_seed
from flowcount.sketch.mincount import MinCount
from flowcount.version import VERSION

_PROVENANCE = ("packets", "complete", "sketch", "inputs", "selections", "parameters", "notes")


def compare(a: Findings, b: Findings, wanted: tuple[str, ...]) -> dict[str, Any]:
    """The document that `compare --format json` prints, for the wanted keys that both have."""
    about_a, about_b = overview(a), overview(b)
    name_a, name_b = (about["inputs"][0]["path"] for about in (about_a, about_b))
    try:
        require_same_seed(a.census.layout, b.census.layout)
    except UsageError as error:
        raise FlowcountError(f"{name_b} cannot be compared with {name_a}: {error}") from None
    ours, theirs = (each.census.total().sketches for each in (a, b))
    keys = [key for key in wanted if key in ours and key in theirs]
    if not keys:
        raise FlowcountError(f"{name_a} and {name_b} have no key in common")
    return {
        "complete": a.census.complete and b.census.complete,
        "distinct": {key: _compare_key(ours[key], theirs[key]) for key in keys},
        "a": {field: about_a[field] for field in _PROVENANCE},
        "b": {field: about_b[field] for field in _PROVENANCE},
        "version": VERSION,
    }


def _compare_key(a: MinCount, b: MinCount) -> dict[str, Any]:
    counts = {"a": a.estimate(), "b": b.estimate(), "both": a & b, "only_a": a - b, "only_b": b - a}
    jaccard = a.jaccard(b)
    return {
        **{name: estimate_fields(estimate) for name, estimate in counts.items()},
        "jaccard": jaccard.value,
        "jaccard_lower": jaccard.lower,
        "jaccard_upper": jaccard.upper,
    }
