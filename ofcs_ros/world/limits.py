"""Size limits, well above real use. Input past them is refused before anything is built."""

MAX_HORIZON = 10_000
#: States, inputs or measurements of a model.
MAX_STATES = 64
#: Rows that a scenario's own constraints expand to: one for each constraint and step.
MAX_ROWS = 1_000_000
MAX_OBSTACLES = 20_000
MAX_WAYPOINTS = 1_000
#: Metres, in straight lines past the waypoints, for a mission that is planned piece by piece.
MAX_WAY = 20_000.0
#: Obstacles that move or whose place is uncertain. Each may need a face at every step.
MAX_MOVING = 500
#: Vertices of one polygon, and of all polygons together.
MAX_VERTICES = 10_000
MAX_TOTAL_VERTICES = 200_000
MAX_MAP_CELLS = 100_000_000
#: Cell edges between free and blocked. Only an image of noise has this many.
MAX_MAP_EDGES = 5_000_000
