"""From the bytes that sensors send to blocks of readings. Opens nothing and reads no clock."""
