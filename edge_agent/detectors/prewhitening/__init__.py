"""Prewhitening: a front end that gives the papers' tests the independent readings they assume.

filter   takes off each channel's daily cycle and what its last reading predicts
fit      decides whether a recording needs that, and fits the filter and the test behind it
model    the filter and the test as one detector, which speaks in the sensor's units
"""
