"""The columns of a table that sums up, by class, what the senders did in one window."""

TICKS = 0  # on the air
SUBCHANNEL_TICKS = 1  # those, times their width in subchannels. Feedback is left out
POWER_TICKS = 2  # those, times their power over `tx_power_dbm`
PACKETS = 3  # the dropped ones too
DROPPED = 4
COPIES = 5
COLUMNS = 6
