"""`auto`, the default detector. docs/auto.md gives the method.

    expectation/   what each channel should read now: load, regimes, cycles
    families/      the tests: EWMA contrasts of the residuals, the range, duty cycles
    thresholds/    from the contrasts' moments and the budget to their thresholds
    detector       runs the families side by side
    adaptation     learns from quiet readings and from alarms, and goes back after an incident
    explanation/   from an alarm to an onset, channels and values, and whether they are back
    fit/           all that runs only at fit time. `model` puts it together.
    constants      every number that was chosen, with its reason

Only `expectation/` and `families/` run at each reading. Readings are (channels, readings) here, so
that numpy's inner loops are long.
"""
