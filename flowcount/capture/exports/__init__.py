"""Flow exports: NetFlow, IPFIX and sFlow."""
