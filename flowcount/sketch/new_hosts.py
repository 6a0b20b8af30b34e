"""Listing the hosts that are new, where addresses are counted but not sampled by themselves.

The samples of other keys show which hosts are here. The earlier sketch of addresses then says of
each whether it was there too: of every host if that sketch is not full, and else of a share.
"""

from dataclasses import replace

from flowcount.sketch.counts import Layout
from flowcount.sketch.fields import Grouping
from flowcount.sketch.flow_table import add_flows
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Samples, Sampling
from flowcount.sketch.shape import Shape
from flowcount.sketch.table import Table
from flowcount.sketch.tally import Tally
from flowcount.sketch.who import Query, Question, View, view_of

_SHOWING_HOSTS = ("peer", "flow", "attempt")
_ROOMY = Shape(63, 4096)  # so that no host is left out a second time


def lacks_sample(samples: Samples, question: Question) -> bool:
    return question.count in ("src_ip", "dst_ip") and question.count not in samples.by_key


def new_hosts(
    samples: Samples, now: MinCount, known: MinCount, query: Query
) -> tuple[View, list[str]]:
    """Also gives the reasons for which a new host may not be listed."""
    question = query.question
    assert question
    question.require(query.where)
    field, hosts, all_shown = Grouping(question.count), set[object](), False
    for key in samples.by_key.keys() & _SHOWING_HOSTS:
        if field.field in KEY_TABLE[key].fields:
            table = Table.of(samples, key).where(query.where)
            hosts |= {field.read(each.fields) for each in table.groups((field,), len(table))[0]}
            all_shown |= table.exact and key != "attempt"
    tally = Tally(Layout(Shape(1, 1), now.seed, (), Sampling(_ROOMY, (question.count,))))
    if hosts:
        add_flows(tally.core, question.count, {question.count: list(hosts)})
    seen = tally.finish().samples
    assert seen
    table = Table.of(seen, question.count, known)
    view = view_of(replace(table, exact=True), question._replace(where=query.where), query.top)
    total = now.difference(known)
    if query.where:  # a sketch cannot be narrowed, so only what is listed can be counted
        is_whole = table.exact and all_shown
        total = view.total._replace(
            exact=is_whole, upper=view.total.upper if is_whole else total.upper
        )
    rows = [each._replace(share=each.estimate.value / max(total.value, 1)) for each in view.rows]
    notes = [] if all_shown else ["there was much traffic, so a host with few flows may be missing"]
    if hosts and not table.exact:
        share = "under 1%" if table.share < 0.01 else f"about {min(table.share, 0.99):.0%}"
        notes.append(
            f"the earlier time had too many hosts to remember each, so only {share} of the new "
            "hosts can be listed: a larger `memory` remembers more"
        )
    return view._replace(total=total, rows=rows, outstanding=len(rows), groups=len(rows)), notes
