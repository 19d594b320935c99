"""Work cycles: a machine that goes through the same motions again and again, as a press does.

trigger    finds where cycles start, as an oscilloscope does
alignment  lays one cycle over the usual one
search     looks for a cycle in a recording
tracker    tests each cycle of a stream as it ends
family     all this as one of `auto`'s families
"""
