"""Every number that the rules judge by. docs/events.md says what they mean to an operator."""

from typing import NamedTuple

from flowcount.units import MINUTE, SECOND

WINDOW = MINUTE  # what is judged at a time
LINGER = 3 * MINUTE  # a cause that pauses for less is still the same event
MAX_OPEN = 10  # events of one kind on one link
FEWEST_ROWS = 8  # of a sample: on fewer, nobody is named
SENSITIVITIES = {"low": 4.0, "normal": 1.0, "high": 0.5}  # what each multiplies the floors by


class Floors(NamedTuple):
    """The least that is an event, in a window. An event that is open goes on down to half."""

    sweep: float = 60  # unanswered contacts on one port, to addresses that lie close together
    port_scan: float = 40  # of one host, some at well-known ports: Linux refuses only 60 UDP ports
    scan: float = 200  # unanswered contacts of any other scan
    shared_scan: float = 500  # the same, from a prefix
    flood: float = 1000  # unanswered contacts to one host
    spread_flood: float = 3000  # the same, to a prefix
    surge: float = 5000  # flows

    def times(self, factor: float) -> "Floors":
        return Floors(*(factor * each for each in self))


# Scans
SCAN_FAILING = 0.8  # of a scanner's contacts, the share that comes to nothing
SCAN_STILL_FAILING = 0.7  # the same, once its event is open
SCAN_SERVICES = 30  # a prefix that tries fewer pairs of target and port is only clients
SCAN_WELL_KNOWN = 3  # ports under 1024: no application wanders among those
SCAN_OVER_OWN_PAST = 3  # its contacts, over the most that it has had before
SCAN_OVER_USUAL_WORST = 2.5  # its size, over the largest lesser scan on the link
SCAN_COMPANY = 4  # so many scanners in one prefix are one event
# The Internet probes every public address. A scan must stand out from the failed contacts of all
# those strangers: by the first share up to a cap, which is higher while the link has no past to
# show its usual worst, and by the second share always.
SCAN_OVER_BACKGROUND, SCAN_OVER_LARGE_BACKGROUND = 0.6, 0.02
BACKGROUND_CAP, BACKGROUND_CAP_WITHOUT_PAST = 600, 2000
EVERYDAY_PORTS = (53, 80, 123, 443, 853)  # clients try many servers on these
FIRST_MEDIA_PORT = 10_000  # RTP and traceroute use UDP ports from here up, and few services do
FIRST_CLIENT_PORT = 32_768  # services listen below it

# Floods
FLOOD_NETWORKS = 20  # it comes from at least so many /24s or /64s
FLOOD_FAILING, FLOOD_FAILING_WITHOUT_PAST = 0.25, 0.8  # of the victim's contacts
FLOOD_OVER_OWN_PAST = 3  # its unanswered contacts, over the most that it has had before
FLOOD_OVER_SILENT_HOST = 10  # times the floor, if with no past the host may just be down
FLOOD_OVER_BACKGROUND = 30  # contacts for each address of a prefix: six times the Internet's noise
FLOOD_JUMP = 5  # where answers cannot be seen: contacts, over the most before
FLOOD_COMPANY = 4  # so many victims in one /24 are one event

# Surges
SURGE_OVER_USUAL = 3  # flows, over the upper quartile of the last calm hour
SURGE_OVER_SAME_HOUR = 1.5  # and over the most at this hour yesterday, and a week ago
SURGE_LASTS = WINDOW + 10 * SECOND  # longer than a single burst stays in the window
SURGE_PAST = 5 * MINUTE  # of calm, before anything is a surge
