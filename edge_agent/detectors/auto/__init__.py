"""`auto`: tests of level, spread, relation and shape at many time scales. See docs/auto.md.

    baseline   what is normal at this moment: regime, daily and weekly cycle, noise
    features   what each reading says about level, spread, shape and relations
    scales     running averages of those at every span, and the contrasts between them
    tracker    carries readings through those three
    tally      how far each contrast has gone while nothing was wrong
    plan       each test's share of the budget
    bands      the thresholds that follow from tally and plan
    drift      the test against a fixed anchor
    detector   compares contrasts with bands
    adaptation refines the bands in quiet times, and relearns after a change
    diagnosis  turns failed tests into an onset, channels and kinds
    parameters the fitted values
    model      fits all of it

Readings are (channels, readings) here, so that numpy's inner loops are long.
"""
