"""Writing pcap and pcapng by hand, with every knob exposed."""

import struct

from tests.support.network import udp_frame

SECOND = 10**9
T0 = 1_767_225_600  # 2026-01-01


def pcap(packets, link_type=1, order="<", nanoseconds=False, modified=False, snap_length=65535):
    """Packets are frames, or (seconds, frame)."""
    magic = 0xA1B2CD34 if modified else 0xA1B23C4D if nanoseconds else 0xA1B2C3D4
    parts = [struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, snap_length, link_type)]
    for packet in packets:
        time, frame = packet if isinstance(packet, tuple) else (T0, packet)
        fraction = round(time % 1 * (SECOND if nanoseconds else 10**6))
        header = struct.pack(f"{order}IIII", int(time), fraction, len(frame), len(frame))
        parts.append(header + bytes(8 * modified) + frame)
    return b"".join(parts)


def _padded(data):
    return data + bytes(-len(data) % 4)


class Pcapng:
    """One section."""

    def __init__(self, order="<"):
        self.order, self.data = order, bytearray()
        self.block(0x0A0D0D0A, self._pack("IHHq", 0x1A2B3C4D, 1, 0, -1))

    def __bytes__(self):
        return bytes(self.data)

    def _pack(self, layout, *fields):
        return struct.pack(self.order + layout, *fields)

    def block(self, kind, body):
        size = self._pack("I", len(_padded(body)) + 12)
        self.data += self._pack("I", kind) + size + _padded(body) + size
        return self

    def interface(self, name=None, link_type=1, resolution=None, offset=None, snap_length=0):
        options = {
            2: name,
            9: None if resolution is None else bytes([resolution]),
            14: None if offset is None else self._pack("q", offset),
        }
        body = self._pack("HHI", link_type, 0, snap_length)
        for code, value in options.items():
            if value is not None:
                body += self._pack("HH", code, len(value)) + _padded(value)
        return self.block(1, body)

    def packet(self, frame, interface=0, ticks=T0 * 10**6):
        fields = (interface, *divmod(ticks, 1 << 32), len(frame), len(frame))
        return self.block(6, self._pack("5I", *fields) + frame)

    def obsolete_packet(self, frame, interface=0, ticks=T0 * 10**6):
        fields = (interface, 7, *divmod(ticks, 1 << 32), len(frame), len(frame))
        return self.block(2, self._pack("HH4I", *fields) + frame)

    def simple_packet(self, frame, wire_length=None):
        return self.block(3, self._pack("I", wire_length or len(frame)) + frame)


def flows(numbers):
    """One frame for each numbered flow."""
    return [udp_frame(number) for number in numbers]


def write(path, data):
    path.write_bytes(bytes(data))
    return path
