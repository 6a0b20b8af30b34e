"""What to say about a file, or a link type, that cannot be read."""

import re

from flowcount.capture.files.stream import Stream
from flowcount.errors import FlowcountError
from flowcount.sketch.container import SKETCH_FILE, STATE_FILE

HEAD_SIZE = 512
ZIP_MAGIC = b"PK\x03\x04"

_EDITCAP = "convert it with `editcap -F pcapng FILE new.pcapng`"
_NFREPLAY = (
    "start `flowcount run --collect 2055`, and send it the flows with "
    "`nfreplay -r FILE -H 127.0.0.1 -p 2055`"
)
_FLOW_LOGS = {  # by what their first lines hold
    "a Zeek log": rb'\A#separator |"id\.orig_h"',
    "a Suricata log": rb'"flow_id" *:|"event_type" *: *"(flow|netflow|alert|stats)"',
    "a cloud's flow log": (
        rb"\bsrcaddr\b.*\bdstaddr\b|\A\d+ \w+ eni-[0-9a-f]+ |(?i:flowlog|FlowEvent|flowTuples)"
        rb'|NETWORKSECURITYGROUPS|vpc_flows|"connection" *: *\{\s*"(src_|dest_|protocol)'
    ),
}
_FORMATS = (  # offset, magic, what it is, the mend
    (0, b"snoop\0\0\0", "a Solaris snoop capture", _EDITCAP),
    (0, b"GMBU", "a Microsoft Network Monitor capture", _EDITCAP),
    (0, b"RTSS", "a Microsoft Network Monitor capture", _EDITCAP),
    (0, b"XCP\0", "a NetXRay or Sniffer capture", _EDITCAP),
    (0, b"TRSNIFF data", "a Sniffer capture", _EDITCAP),
    (0, b"\x7fver", "an OmniPeek capture", _EDITCAP),
    (0, b"ObserverPktBuffer", "an Observer capture", _EDITCAP),
    (0, b"iptrace ", "an AIX iptrace capture", _EDITCAP),
    (0, b"\x05VNF", "a Visual Networks capture", _EDITCAP),
    (0, b"\xaa\xaa\xaa\xaa", "an InfoVista 5View capture", _EDITCAP),
    (0, b"btsnoop\0", "a Bluetooth log", "it holds no IP packets"),
    (0, b"\x0c\xa5", "an nfdump file", _NFREPLAY),
    (0, ZIP_MAGIC, "a zip archive", "`flowcount replay` reads one only as a file of its own"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", "try `7z x -so FILE | flowcount replay -`"),
    (0, b"\x02\x21\x4c\x18", "in lz4's legacy format", "try `lz4 -dc FILE | flowcount replay -`"),
    (257, b"ustar", "a tar archive", "only `flowcount replay` reads those, two deep"),
)
_BY_SUFFIX = {
    ".erf": f"it is an Endace ERF capture: {_EDITCAP}",
    ".etl": "it is a Windows trace: convert it with `pktmon etl2pcap FILE` or etl2pcapng",
}
_OUR_OWN = {
    SKETCH_FILE.magic: "it is a sketch file, not a capture: read it with `flowcount merge FILE`",
    STATE_FILE.magic: "it is a daemon's state file: ask the daemon for /sketches instead",
}
_DOCUMENTS = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"\x7fELF", b"\xd0\xcf\x11\xe0")
_UTF_16 = (b"\xff\xfe", b"\xfe\xff")
_PCAP_MAGICS = [
    bytes.fromhex(f"a1b2{end}")[::order] for end in ("c3d4", "3c4d", "cd34") for order in (1, -1)
]
_HEADER = b"|".join([*_PCAP_MAGICS, rb"\n\r\r\n....(M<\+\x1a|\x1a\+<M)"])
_TEXT = rb"[\t\n\r\x1b\x20-\x7e\x80-\xff]*"
SSH_LINE_ENDS = "every LF in it follows a CR, as after `ssh -t`: record it again without -t"
_POWERSHELL = (
    "it is a capture that PowerShell's > rewrote as text, and cannot be mended: "
    "record it again with `-w FILE`, or redirect in cmd.exe"
)


class OtherFormatError(FlowcountError):
    """It may hold packets, but not as pcap or pcapng."""


class NoCaptureError(FlowcountError):
    """Plainly never was one. In a folder or an archive, that is no fault."""


def is_capture(head: bytes) -> bool:
    return head[:4] in (*_PCAP_MAGICS, b"\n\r\r\n")


def is_ipfix_file(head: bytes) -> bool:
    """Its first message starts with a set of templates, or of data."""
    return bool(re.match(rb"(?s)\0\n.{14}(\0[\2\3]|[^\0].)", head)) and head[2:4] >= b"\0\x14"


def is_tar(stream: Stream) -> bool:
    return not is_capture(stream.peek(4)) and stream.peek(HEAD_SIZE).startswith(b"ustar", 257)


def text_before_header(data: bytes) -> int:
    """How much text comes first, if a capture's header follows it; else 0."""
    header = re.search(_HEADER, data, re.DOTALL)
    return header.start() if header and is_text(data[: header.start()]) else 0


def is_text(data: bytes) -> bool:
    """ASCII, or UTF-8 or a code page with mostly that in it."""
    return bool(re.fullmatch(_TEXT, data)) and 2 * len(data.decode("ascii", "ignore")) > len(data)


def has_terminal_line_ends(data: bytes) -> bool:
    return data.count(b"\n") == data.count(b"\r\n") > 0 and not is_text(data)


def refusal(head: bytes, path: str) -> FlowcountError:
    """Why a file that starts with `head` cannot be read."""
    if not head:
        return NoCaptureError("it is empty, not a capture")
    if head[:8] in _OUR_OWN:
        return NoCaptureError(_OUR_OWN[head[:8]])
    if is_ipfix_file(head):
        return OtherFormatError("it is an IPFIX file: `flowcount replay --exports` reads it")
    for offset, magic, what, mend in _FORMATS:
        if head.startswith(magic, offset):
            return OtherFormatError(f"it is {what}, not pcap or pcapng: {mend}")
    if described := _BY_SUFFIX.get(path[-4:].lower()):
        return OtherFormatError(described)
    if head.startswith(b"\r\n\r\r\r\n"):
        return OtherFormatError(SSH_LINE_ENDS)
    text = head.decode("utf-16", "replace").encode() if head.startswith(_UTF_16) else head
    if re.match(rb"(?s).{4,15}\x02\0\x04\0{9}|.{,3}\r?\n\r?\n.{4,12}M<\+\x1a", text):
        return OtherFormatError(_POWERSHELL)
    if re.fullmatch(_TEXT, text) and (
        is_text(text) or "\ufffd" not in text.decode(errors="replace")[:-1]
    ):
        return NoCaptureError(_about_text(text))
    kind = (
        NoCaptureError if head.startswith(_DOCUMENTS) or _is_other_type(path) else OtherFormatError
    )
    return kind(f"it is not a pcap or pcapng capture (it starts with {head[:4].hex(' ')})")


def _about_text(text: bytes) -> str:
    for what, pattern in _FLOW_LOGS.items():
        if re.search(pattern, text):
            return (
                f"it is {what}, not a capture: load it as a table in Python, "
                "and count it with flowcount's `MinCount.update_flows`"
            )
    return "it is text, not a capture: record with `tcpdump -w`, or convert hex with text2pcap"


def _is_other_type(path: str) -> bool:
    from mimetypes import MimeTypes

    kind, _ = MimeTypes().guess_type(path)
    return kind is not None and not re.search(r"octet-stream|pcap|tar|zip", kind)


def describe_link_type(link_type: int) -> str:
    from scapy import data

    names = [name for name, n in vars(data).items() if name.startswith("DLT_") and n == link_type]
    named = f" ({names[0].removeprefix('DLT_')})" if names else ""
    return (
        f"link type {link_type}{named} is not supported: if its packets hold IP after N bytes, "
        "convert it with `editcap -C N -T rawip FILE new.pcapng`"
    )
