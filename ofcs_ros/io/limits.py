"""How much a file may hold. What a scenario may ask for is in `world.limits`."""

MAX_FILE_BYTES = 8 * 2**20
#: Characters of one key, number or file name.
MAX_TEXT = 4096
MAX_NESTING = 16
#: Keys, numbers and lists in one file, with every alias counted as often as it is used.
MAX_VALUES = 200_000
#: A CSV file, and its rows.
MAX_TABLE_BYTES, MAX_TABLE_ROWS = 64 * 2**20, 1_000_000
