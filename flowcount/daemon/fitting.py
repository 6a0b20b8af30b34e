"""How a meter's windows go on under changed settings: they can fold down, but never grow."""

import logging

from flowcount.daemon.config.settings import Counting, Settings
from flowcount.daemon.meter import Meter
from flowcount.sketch.counts import Layout
from flowcount.sketch.shape import fold_for_memory

log = logging.getLogger(__name__)


def fitted_layout(meter: Meter | None, settings: Settings, counting: Counting, seed: int) -> Layout:
    """One that the meter folds to; or, if the settings ask for more, the one that they plan."""
    planned, budget = settings.layout(counting, seed), settings.budget(counting)
    if not meter:
        return planned
    held = meter.layout
    if budget > meter.budget and planned.shape.cells > held.shape.cells:
        return planned
    fitted = planned
    if not counting.k:
        fitted = fitted._replace(shape=fold_for_memory(held.shape, budget, settings.cost(counting)))
    if not meter.folds_to(fitted) or (
        settings.bucket_minimum and fitted.shape.m < settings.buckets
    ):
        return planned
    # Samples never cost the counts their windows: if they must grow, they alone start afresh.
    if (who := counting.who) and planned.sampling and held.sampling:
        memory = settings.sample_budget(who)
        folded = fold_for_memory(held.sampling.shape, memory, settings.sample_cost(who))
        if 2 * folded.cells > planned.sampling.shape.cells:
            return fitted._replace(sampling=planned.sampling._replace(shape=folded))
    return fitted


def log_changes(name: str, meter: Meter, layout: Layout) -> None:
    held = meter.layout
    if not meter.folds_to(layout):
        log.warning(
            "%s: its windows start afresh: a sketch of k=%d, m=%d cannot grow to k=%d, m=%d",
            *(name, *held.shape, *layout.shape),
        )
        return
    if layout.shape != held.shape:
        log.info("%s: folding its windows down to k=%d, m=%d", name, *layout.shape)
    if added := [key for key in layout.keys if key not in held.keys]:
        log.info("%s: the windows of %s start empty", name, ", ".join(added))
    if (old := held.sampling) and (new := layout.sampling) and not old.shape.folds_to(new.shape):
        log.warning("%s: its samples start afresh, to grow to %d keys", name, new.shape.cells)
