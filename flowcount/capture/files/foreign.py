"""What to say about a file, or a link type, that cannot be read."""

from flowcount.sketch.container import SKETCH_FILE, STATE_FILE

HEAD_SIZE = 512

_EDITCAP = "convert it with `editcap -F pcapng FILE new.pcapng`"
_FORMATS = (  # offset, magic, what it is, the mend
    (0, SKETCH_FILE.magic, "a sketch file", "read it with `flowcount merge FILE`"),
    (0, STATE_FILE.magic, "a daemon's state file", "ask the daemon for /sketches instead"),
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
    (0, b"\x0c\xa5", "an nfdump file", "it holds flow records, not packets"),
    (0, b"PK\x03\x04", "a zip archive", "try `unzip -p FILE | flowcount replay -`"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", "try `7z x -so FILE | flowcount replay -`"),
    (0, b"\x02\x21\x4c\x18", "in lz4's legacy format", "try `lz4 -dc FILE | flowcount replay -`"),
    (257, b"ustar", "a tar archive", "try `tar -xOf FILE | flowcount replay -`"),
)
_BY_SUFFIX = {
    ".erf": f"it is an Endace ERF capture: {_EDITCAP}",
    ".etl": "it is a Windows trace: convert it with `pktmon etl2pcap FILE` or etl2pcapng",
}
_CAPTURE_MAGICS = ("a1b2c3d4", "a1b23c4d", "a1b2cd34", "0a0d0d0a")


def is_capture(head: bytes) -> bool:
    return head[:4].hex() in _CAPTURE_MAGICS or head[:4][::-1].hex() in _CAPTURE_MAGICS


def describe_format(head: bytes, path: str) -> str:
    """Why a file that starts with `head` cannot be read."""
    if not head:
        return "it is empty, not a capture"
    for offset, magic, what, mend in _FORMATS:
        if head.startswith(magic, offset):
            return f"it is {what}, not pcap or pcapng: {mend}"
    if described := _BY_SUFFIX.get(path[-4:].lower()):
        return described
    if all(byte >= 0x20 or byte in b"\t\r\n" for byte in head):
        return "it is text, not a capture: record with `tcpdump -w`, or convert hex with text2pcap"
    return f"it is not a pcap or pcapng capture (it starts with {head[:4].hex(' ')})"


def describe_link_type(link_type: int) -> str:
    from scapy import data

    names = [name for name, n in vars(data).items() if name.startswith("DLT_") and n == link_type]
    named = f" ({names[0].removeprefix('DLT_')})" if names else ""
    return (
        f"link type {link_type}{named} is not supported: if its packets hold IP after N bytes, "
        "convert it with `editcap -C N -T rawip FILE new.pcapng`"
    )
