# A ball that moves in straight lines between timed positions, and keeps its last velocity after them.

int32 id             # a message with the same id replaces the path
float64 radius       # m
float64 growth       # m/s by which the radius grows after the first time, for the prediction's uncertainty
float64[] times      # s after the header's stamp, ascending
float64[] positions  # x, y, z for each time
