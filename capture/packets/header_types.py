"""One numbering for all header types, so that any header can name the next, whichever registry it uses.

An EtherType keeps its value. A pcap link type is added to `LINK`, and an IP protocol number to `PROTOCOL`.
"""

LINK, PROTOCOL, OTHER = 0x10000, 0x20000, 0x30000

IPV4, IPV6, MPLS, PPP, ETHERNET = 0x0800, 0x86DD, 0x8847, 0x880B, 0x6558
VLAN, PROVIDER_VLAN, PPPOE, NSH = 0x8100, 0x88A8, 0x8864, 0x894F
ANY_IP, WIFI = LINK + 101, LINK + 105
TCP, UDP, GRE = PROTOCOL + 6, PROTOCOL + 17, PROTOCOL + 47

DONE = OTHER  # nothing follows
NOT_IP = OTHER + 1
DATAGRAM = OTHER + 2  # UDP that is not a tunnel
