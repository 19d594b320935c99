"""`auto`, the default detector. docs/auto.md gives the method.

    family       the interface of a family of tests
    contrasts/   EWMA contrasts of the residuals that load, regimes and cycles leave
    ranges       a channel beyond all that has been normal
    duty         run and pause times. `duty_fit` finds the channels that switch.
    model        the table of families, and their fit
    detector     runs the families side by side
    constants    every number that was chosen, with its reason

Readings are (channels, readings) here, so that numpy's inner loops are long.
"""
