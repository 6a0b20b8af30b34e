"""The per-packet path: C for the extension (`_core`) and for the eBPF program."""
