uint32 MESSAGE_VERSION = 0
uint64 timestamp
uint64 timestamp_sample
bool valid
uint8 data_source
float32 roll
float32 pitch
float32 yaw
float32 throttle
float32 flaps
float32 aux1
float32 aux2
float32 aux3
float32 aux4
float32 aux5
float32 aux6
bool sticks_moving
uint16 buttons
