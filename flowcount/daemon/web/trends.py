"""What /metrics cannot say, since it knows only the present: rates, and the recent past."""

from typing import Any

from flowcount.daemon.config.settings import Settings
from flowcount.daemon.meter import Meter
from flowcount.daemon.web.snapshot import Scope
from flowcount.units import SECOND


def rates(meter: Meter, settings: Settings) -> dict[str, dict[str, float]]:
    """A second, by direction, on average over the shortest window."""
    found = {}
    for direction in meter.directions:
        if rise := meter.trend.rise(direction, settings.windows[0] // settings.step):
            found[direction] = {"packets": rise.packets * SECOND / settings.step}
            if "flow" in meter.layout.keys:
                found[direction]["new_flows"] = rise.new_flows * SECOND / settings.step
    return found


def trends(scope: Scope, settings: Settings) -> dict[str, Any]:
    def past(meter: Meter, key: str) -> list[int]:
        remembered = meter.trend.estimates((scope.direction, key, scope.steps))
        return [round(estimate.value) for _, estimate in remembered]

    return {
        "step_seconds": settings.step / SECOND,
        "interfaces": {
            name: {
                "per_second": rates(meter, settings),
                "distinct": {key: past(meter, key) for key in meter.layout.keys},
            }
            for name, meter in scope.meters.items()
        },
    }
