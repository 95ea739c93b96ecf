"""The protocol's version and bounds."""

MAJOR = 1
MINOR = 2

MAX_NODES = 16_384
MAX_RECEIVERS = 4_096
MAX_BEAMS = 4_096
MAX_WAVEFORM_LENGTH = 65_536
MAX_INTEGER = 2**53 - 1  # exact in languages that have only doubles
# Of a gain, sample or power limit, so that one peer cannot overflow everyone's solve.
MAX_MAGNITUDE = 1e12
MAX_SECONDS = 1e6
MAX_TEXT_BYTES = 1_024
MAX_ENTRIES = 64  # in any map or array
SPARE_DESCRIPTORS = 128  # for a process's files and sockets other than its peers'

MAX_CONTROL_BYTES = 128 * 1024
MAX_AIR_BYTES = 2 * 1024 * 1024
# ZeroMQ silently closes the connection on a longer frame. This is well above the two limits before
# it, so that most oversized frames reach us and we can say what is wrong.
MAX_FRAME_BYTES = 8 * 1024 * 1024
