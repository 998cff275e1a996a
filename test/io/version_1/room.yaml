image: room.pgm
mode: trinary
resolution: 2
origin: [-2, -1, 0.1]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
