"""Sources that fill sketches: capture files, the eBPF tap and the ring tap."""
