"""The containers of recordings, read from front to back.

rosbags decodes the messages. Its readers need the index that a recorder writes last, so they refuse a file that a power
loss cut off. The mcap library and SQLite itself read the rest. These hold one chunk in memory at a time.
"""
