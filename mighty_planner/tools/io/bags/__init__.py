"""The containers of recordings, read from front to back.

rosbags decodes the messages. Its readers need the index that a recorder writes last, so they refuse a file that a power
loss cut off, and they do not take ROS 1 MCAP. These need no index, and hold one chunk in memory at a time.
"""
