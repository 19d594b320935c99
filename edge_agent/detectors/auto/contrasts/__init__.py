"""The family of contrast tests. `family` puts the parts together.

expectation/   what each channel should read now: load, regimes, cycles
scan, tracker  the statistics and the tests that run at each reading
thresholds/    from the contrasts' moments and the budget to their thresholds
explanation/   from an alarm to an onset, channels and values, and whether they are back
fit/           all that runs only at fit time
"""
