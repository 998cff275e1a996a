# A made-up warehouse of 20 m x 12 m, in the format of Nav2's map_server.
image: warehouse.png
mode: trinary
resolution: 0.05
origin: [-0.2, -0.2, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
