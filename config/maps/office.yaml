# A made-up office floor of 14 m x 8 m, in the format of Nav2's map_server.
image: office.png
mode: trinary
resolution: 0.05
origin: [-0.15, -0.15, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
