"""The kernel's whole state. Sizes are bytes on the wire, rates are bytes a second.

Hops, connections and entries live in pools and refer to each other by index, with 0 for none.
A *stream* is one direction of a trace's flow: 2 x its index, plus 1 for the acknowledgements.
"""

from testbed.simulator._rows import Int32, Row, Table

# Why the kernel returns. It carries on after those up to EXPIRED; the others are faults.
RUNNING, PAUSED, DONE, FULL, PACKET_IN, OPENED, SAMPLED, EXPIRED = range(8)
NO_RULE, LOOP, WRONG_HOST, UNPLUGGED, ASKED_TWICE = range(8, 13)

# Kinds of match, in the order of `SPECIFICITY`. An entry's rank is its priority x KINDS + kind.
ANYTHING, TO_RACK, TO_LABEL, TO_HOST, PAIR, FLOW, TAGGED = range(7)
KINDS = 8
PIN_RANK = -1

# Kinds of action. A `Segment` is an OUTPUT that writes tags.
OUTPUT, SPREAD, GROUP, FOLLOW, RELABEL, TO_CONTROLLER = range(6)

# What a connection does at its next event.
UNUSED, CONNECTING, OPENING, BURSTING, JOINING, SHARING = range(6)

# Where a connection's packet-in stands.
NOT_ASKING, QUEUED, ANSWERED = range(3)

WHEEL = 1024  # samples that the wheel of per-flow entries spans


class Link(Row):
    capacity: float
    load: float  # data of the connections that share it
    acks: float  # acknowledgements of those that share the other direction
    backlog: float  # bytes of bursts and acknowledgements that are not sent yet
    since: float  # when `backlog` and `paused` were brought up to date
    delay: float
    held: Int32  # connections whose bottleneck this is
    target: Int32  # a switch, or -1 - host
    byte_time: float  # 1 / capacity
    offered: float  # bytes handed to it so far
    buffer: float  # infinite on a host's own link
    standing: float  # the queue that long flows keep when it is full
    paused: float  # seconds for which its connections have made way for the backlog
    level: float  # the max-min fair share; infinite if there is room for all
    demand: float  # the sum of the connections' shares
    sent: float  # its counter, at the last reading
    members: Int32  # the first hop of a sharing connection
    count: Int32  # of members
    next_unbalanced: Int32
    listed: Int32  # among the unbalanced links


class Hop(Row):
    link: Int32
    entry: Int32  # that sent the stream onto the link
    next: Int32  # along the route
    connection: Int32  # from here on, only while it is a member of the link
    before: Int32
    after: Int32
    paused: float  # the link's, when the connection was last settled


class Connection(Row):
    flow: int
    phase: Int32
    next: Int32  # free or stale
    forward: Int32  # the first hop of each route
    backward: Int32
    size: float  # infinite if backlogged
    sent: float
    counted: float  # what counters show of it
    ack_ratio: float
    host_rate: float  # of the slower host
    window: float
    due: float
    stop: float
    next_sample: float  # `sent` when the sampling detector next sees a packet

    rate: float
    since: float  # when `sent` and `queued` were brought up to date
    queued: float  # its bytes in its bottleneck's queue
    growth: float  # of `queued`
    holder: Int32  # its bottleneck link
    narrowest: Int32  # its first link of the least capacity
    ceiling: float  # that capacity
    share: float  # `rate` and `holder` to be, while shares are worked out
    bottleneck: Int32
    limiter: Int32
    limit: float  # what its other links allow, while one link is levelled
    next_changed: Int32
    changed: Int32

    stale: Int32  # a rule that it may match has changed
    asking: Int32
    asked_stream: int  # the packet that waits for the controller
    asked_hop: int
    asked_label: int
    asked_tags: int


class Entry(Row):
    """A rule in a switch, or a flow's pin to a group's bucket."""

    key: int  # see `_tables.key_of`
    switch: Int32
    rank: Int32
    next: Int32  # in its chain, or free
    action: Int32
    port: Int32  # for GROUP and for a pin, the group's index
    users: Int32  # hops that refer to it
    bytes: float
    used: float
    born: float
    next_due: Int32  # on the wheel; -1 if it is not on it
    removed: Int32


class Action(Row):
    """What many entries have in common."""

    kind: Int32
    port: Int32
    first: Int32  # SPREAD: its ports in `World.spread_ports`
    count: Int32
    label: Int32
    leaves: Int32  # the action of the per-flow entries that it leaves behind
    tags: int  # ports, a byte each, the next one lowest; -1 keeps the packet's
    idle: float
    hard: float


class Switch(Row):
    first_port: int  # in `World.port_links`
    basis: int
    kinds: int  # a bit for each kind of match that it has ever held
    rules: int
    pins: int
    installs: int


class Host(Row):
    uplink: Int32
    rack: Int32
    label: Int32  # -1 until announced


class Change(Row):
    """An `Install`, or with no action a `Remove`."""

    switch: int
    key: int
    rank: int
    action: int
    port: int


class Event(Row):
    time: float
    item: int


class World(Row):
    now: float
    until: float
    deadline: float
    last_delivery: float
    reading: int  # whether to bring counters up to date on pausing
    read_at: float
    interval: float
    swept: int  # samples for which the wheel has turned

    n_flows: int
    n_hosts: int
    n_racks: int
    n_switches: int
    n_links: int
    hop_limit: int
    chain_mask: int
    has_stops: int
    has_groups: int

    initial_window: float
    tolerance: float
    service_time: float
    latency: float
    controller_free: float
    shim_bytes: float
    sample_chance: float
    random: int
    tell_expiry: int

    # What the last walk or return was about
    outcome: int
    subject: int
    where: int
    label: int
    tags: int
    last_hop: int
    samples: int

    started: int
    live: int
    n_changes: int
    all_stale: int
    stale: int
    first_unbalanced: int  # link + 1
    last_unbalanced: int
    changed: int

    # For each pool: its first free row, its highest row ever used, and how high that may go
    free_connection: int
    top_connection: int
    max_connection: int
    free_hop: int
    top_hop: int
    max_hop: int
    free_entry: int
    top_entry: int
    max_entry: int

    src: Table[Int32]
    dst: Table[Int32]
    start: Table[float]
    payload: Table[int]
    stop: Table[float]
    fct: Table[float]
    delivered: Table[int]
    connection_of: Table[Int32]

    links: Table[Link]
    switches: Table[Switch]
    hosts: Table[Host]
    port_links: Table[Int32]
    connections: Table[Connection]
    hops: Table[Hop]
    entries: Table[Entry]
    chains: Table[Int32]
    wheel: Table[Int32]
    actions: Table[Action]
    spread_ports: Table[Int32]
    group_slots: Table[Int32]  # the action of each slot of each group
    changes: Table[Change]
    events: Table[Event]  # a heap of connections
    event_places: Table[Int32]
    timeouts: Table[Event]  # a heap of entries
    timeout_places: Table[Int32]
