"""The sizes that the wire accepts. Each limit is well above real use, and input past one is refused and reported."""

MAX_ID_CHARS = 128  # in the name of a fleet, a device, a gateway, a home, a group or a tariff
MAX_SENSORS = 16  # in one tank
MAX_SERIES_STEPS = 20_000  # in a plan or a target
MAX_NESTING = 32  # levels of JSON objects and lists

MAX_DEVICE_BYTES = 64 * 2**10  # in one message from a device or a household
MAX_REQUEST_BYTES = 2**20  # in one message from the operator
MAX_GATEWAY_BYTES = 32 * 2**20  # in one message from a gateway

MAX_GATEWAY_DEVICES = 50_000
MAX_FLEET_DEVICES = 2_000_000

MAX_UNREAD_PER_TOPIC = 1000  # the rate limit: messages on one topic between two control steps
MAX_UNREAD_BYTES = 2**30  # of messages from devices, gateways and households that wait to be read
MAX_PROBLEMS = 20  # lines in one step's list of refused messages

LATEST_TIME_S = 7_258_118_400.0  # the start of the year 2200
