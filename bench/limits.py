"""Limits on the size of inputs, far above real use, so that absurd input is refused at once."""

MAX_ORDERS = 60
MAX_STEPS = 65_536
MAX_TURNS = 10_000_000
MAX_LOOPS = 5_000
MAX_TEXT_BYTES = 512 * 2**20  # a file that is read whole
MAX_RUN_BYTES = 64 * 2**30  # a signal file, which is read in pieces
MAX_LINE_CHARACTERS = 2**22
MAX_COLUMNS = 1_000
MAX_SHEET_BYTES = 512 * 2**20  # a workbook once unpacked
MAX_ZIP_MEMBERS = 20_000
MAX_ZIP_EXPANSION = 200  # unpacked over packed size in zip, gzip and HDF5, for all that is not ALWAYS_UNPACKED
ALWAYS_UNPACKED_BYTES = 32 * 2**20
MAX_MAP_POINTS = 100_000_000
MAX_SORTED_ROWS = 4_000_000  # a longer signal file must be in order already
MAX_POSITIONS = 1_000
MAX_STATIONS = 1_000
MAX_STATION_ROWS = 50_000_000  # a file of stations is held whole
