# flowcount's config. Commented-out lines show the default, or an example where there is none.
# Check it:  flowcount run --config THIS_FILE --check
# Apply it:  systemctl reload flowcount

# Links to count: names, globs in quotes, or entries with settings of their own.
interfaces:
  - "*"
  # - eth0
  # - "ppp*"
  # - name: mirror0
  #   promiscuous: true
  #   decapsulate: true
  #   memory: 32MiB
exclude:
  - lo
  - "veth*"
  - "docker*"
  - "virbr*"
  # Docker's bridges, and not a router's br-lan:
  - "br-[0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f]"
# max_interfaces: 128        # sketches take at most this times `memory`

# Routers that send NetFlow, IPFIX or sFlow. Each is counted as an interface.
# collect:
#   listen: [":2055", ":6343"]
#   allow: [192.0.2.0/24]
#   names: {192.0.2.1: core1}

# These can also be set for each interface.
memory: 8MiB                 # for each interface; `flowcount plan` shows the error it gives
who: true                    # name hosts, scans and floods; 12MiB more, with real addresses
# keys: [flow, conversation, src_ip, dst_ip, dst_port]
# backend: auto              # auto, ebpf, ring; or xdp or prefer-xdp, with CAP_NET_ADMIN
# filter: not port 22        # as in tcpdump; needs the slower ring backend
# decapsulate: false         # count the packet inside VXLAN, GRE and the like
# tunnel_port: [vxlan=14789] # with decapsulate: tunnels on ports of your own
# promiscuous: false         # for mirror ports, and for traffic across a bridge
# tcx_egress: false          # cheaper for outgoing packets; needs CAP_NET_ADMIN and Linux 6.6

# Scans, floods and surges are named wherever `who` is on. `events: false` turns that off.
# events:
#   ignore: [192.0.2.250]    # your own vulnerability scanner, or a P2P node
#   sensitivity: normal      # low, normal or high

# Keep counts, events and, with `who`, real addresses on disk, to look back.
history: true
# Or, in place of that line:
# history:
#   dir: /var/lib/flowcount/history
#   disk: 256MiB             # for all interfaces; `flowcount plan` shows how far back it reaches
#   keep: 400d
#   keep_addresses: 30d      # after that the addresses go, and the counts stay

windows: [1m, 5m, 1h]        # the shipped alerts and rules use 1m
step: 10s

# The service sets state_dir itself.
# state_dir: /var/lib/flowcount
# save_interval: 15m

listen: 127.0.0.1:10090      # ":10090" is every address, the WAN's too: then add tls and auth
# allowed_hosts: [flows.example] # with no auth: the name that a proxy on this machine passes on
# tls:
#   cert_file: $CREDENTIALS_DIRECTORY/cert.pem
#   key_file: $CREDENTIALS_DIRECTORY/key.pem
#   client_ca_file: $CREDENTIALS_DIRECTORY/clients.pem
# auth:
#   bearer_token_file: $CREDENTIALS_DIRECTORY/token

# Unions over interfaces, and what came in on one and left on another.
# groups:
#   wan: [eth0, "ppp*"]
# pairs:
#   - {from: eth1, to: eth0}

# With who: the keys of these networks, counted apart.
# networks:
#   guests: [192.0.2.0/24, "2001:db8:1::/48"]
# network_keys: [flow, half_open]   # for fewer series; all that is sampled unless given

# One count for many hosts. They all need the same seed; keep it private.
# seed: 123456789            # random unless given
# bucket_minimum: false      # merge in Prometheus
# buckets: 256
# serve_sketches: false      # merge with `flowcount merge URL...`

# log_level: info
