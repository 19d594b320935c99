"""`auto`: tests of level, spread, relation and shape at many time scales. See docs/auto.md.

    baseline   what is normal at this moment: regime, daily and weekly cycle, noise
    features   what each reading says about level, spread, shape and relations
    scales     running averages of those at every span, and the contrasts between them
    bands      how far each contrast goes when nothing is wrong, and so its threshold
    detector   compares contrasts with bands, and refines the bands
    diagnosis  turns failed tests into an onset, channels and kinds
    model      fits all of it

Readings are (channels, readings) here, so that numpy's inner loops are long.
"""
