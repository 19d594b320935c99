"""Every number of `auto` that was chosen and not derived, with its reason.

One set serves all recordings. Those that give stored values their meaning are also stored in the
model, in `FeatureConstants`, so a change here affects new fits alone.
"""

DAY_S = 86400.0
WEEK_S = 7 * DAY_S
OFF = 1e30  # The threshold of a test that is not made.

# Noise

OUTLIER = 2.5  # Times the 95th percentile: about five deviations, so no Gaussian value is lost.
DITHERED = 0.2  # A sensor that moves at this share of its readings no longer counts as coarse.
SAME_NOISE = 1.3  # Estimates from a hundred readings differ by this factor by chance.
LONGEST_SAMPLE = 200_000  # More readings improve no estimate, and cost memory.
FEWEST_TO_JUDGE = 200  # Readings, for a load or for the tails of a channel's moves.
GAIN_FOR_DETAIL = 0.97  # More harmonics must leave less of the error.

# Regimes

MOST_REGIMES = 8
REGIME_SEPARATION = 6.0  # Deviations between two modes, so that noise never mixes them up.
FULLEST_VALLEY = 0.09  # A sine wave has two modes too, but a fuller valley.
REGIME_SHORTEST_DWELL = 8  # Shorter visits are spikes.
REGIME_FEWEST_READINGS = 20  # Enough for a centre and a noise.
AROUND_SWITCH = 6  # Readings on each side in which a switch must have mostly happened.
UNASSIGNED = 3.0  # Deviations from the nearest centre at which a reading suits no regime.
LONGEST_TRANSIT = 64  # Readings of a switch that may be passed over.

# Cycles

SLOTS_IN = {DAY_S: 288, WEEK_S: 336}  # Five minutes, and half an hour.
FEWEST_CYCLES = 2  # A profile is judged on a cycle that it was not fitted on.
HARMONICS = (1, 2, 3, 4, 6, 9, 14, 21, 32, 48, 72, 144)
CYCLE_EXPLAINS = 0.4  # A weaker profile adds as much error as it removes.
CYCLE_EXPLAINS_IN_FEW_DAYS = 0.95  # Until a weekend is seen, it may hold for working days alone.

# Load

MOST_DRIVERS = 3  # A person can follow that many in a message.
LOAD_UNEXPLAINED = 0.1  # With more left over, the channel's own tests do as well.
LOAD_ROUGHER = 1.1  # A noisy driver must not hide a step that the channel alone would show.
# A residual that wanders this far beyond its noise comes from shared weather, and not from physics.
LOAD_WANDER = 4.0  # Unless the drivers explain each move as well as they do the whole.
LOAD_GAIN_FOR_DRIVER = 0.8  # Smaller gains come and go with the season.
LOAD_MOST_MISSING = 0.1  # A follower is not watched while a driver has no value.
LOAD_FOLDS = 4  # Consecutive blocks, as neighbouring readings are not independent.
LOAD_SAMPLE, LOAD_CANDIDATES = 6000, 4  # These bound the work for a long or wide recording.
LINE_RIDGE = 1e-9  # Keeps the normal equations solvable.
KERNEL_RIDGE = 1e-10  # It is λ. With less, the weights grow too large for the C's floats.
KERNELS_PER_DRIVER = 12
KERNEL_WIDTHS = (5.0, 1.5, 0.5)  # In median distances between centres. The smoothest comes first.
SURFACE_EFFECT = 1.0  # In errors. A smaller step may be the surface's own miss at a new load.
READINGS_PER_KERNEL = 25  # With fewer, a surface is fitted to the noise.
GAIN_FOR_KERNELS = 0.9  # They must leave less of a line's error, as they cost far more.
MOST_OVERFITTING = 4.0  # Held-out error over fitted. With more, new loads keep coming.
RARE_LOAD = 10.0  # Times the recording's mean leverage. The edges of what it showed stay below.
RARE_LOAD_ERRORS = 4.0  # The threshold there, which then widens as the root of the leverage.
MAIN_DRIVER = 1 / 3  # Of the strongest one's sway. A weaker one would need an absurd error.
AS_LIKELY = 6.0  # In chi-squared. Channels whose blame differs by less are all named.

# Features

SPIKE = 4.0  # Deviations from the median of five at which a value is replaced by it.
GLITCH = 10.0  # Only a spike this large is counted as one, rather than as noise.
CLIP = 3.0  # An innovation is clipped here, so that one value cannot pass for more noise.
SPREAD_FLOOR = 0.25  # Added before a logarithm, to make it near Gaussian and keep it finite.
GLITCH_FLOOR = 0.05  # The same for the rate of glitches.
CORRELATION_FLOOR = 0.02  # Keeps a correlation from 1, where Fisher's z is infinite.
PEAK_WEIGHT = 0.26  # Cancels the Gaussian kernel's response to a small change of variance.
MOST_PAIRS = 48  # All pairs of ten channels. Beyond that, time and memory would grow as a square.
WANDERS_ABOVE = 0.8  # An AR coefficient from which a recording is too short to show the mean.
WANDERS_BY = 2.5, 0.02  # Or its block means vary so many times more than AR(1) gives, plus this.
BURSTY = 2.6  # The 98th percentile of the moves over the 75th. Gaussian noise gives 2.0.

# Contrasts

TICK = 4  # Readings are averaged, and tested, in ticks of this many: each numpy call is costly.
EPOCH = 64  # Ticks between two refinements of the thresholds.
SPAN_COUNT = 10  # The EWMA spans double from one tick to 2,048 readings.
BASELINE_DOUBLINGS = 3  # Eight times the span is long enough to be a steady baseline.
DRIFT_SPAN = 6  # The index of the span, 256 readings, that is compared with the anchor.
MATURE = 0.6  # The weight from which a baseline average no longer flatters its contrast.
SHORTEST_GAP = 3.0  # Periods. A pause must also be 1.5 times the recording's 99th percentile.

# The budget, shared as in Bonferroni's inequality

DUTY_SHARE = 0.15
RANGE_SHARE = 0.15
# For each statistic: its share of the rest, the shortest span that can estimate it, the smallest
# effect that matters to anybody, and what a coarse sensor does by tipping between two values.
LEVEL_RULE = (0.5, 4, 0.0, 0.0)
SPREAD_RULE = (0.12, 16, 0.1, 2.5)
GLITCH_RULE = (0.02, 16, 0.2, 0.0)
PEAK_RULE = (0.05, 32, 0.03, 1.0)
RELATION_RULE = (0.2, 16, 0.1, 0.0)
JUMP_SHARE = 1.2  # If every channel wanders. It is then the only test that sees a small step.
UNSTEADY = 3.5  # Twice the variance that steady noise gives the spread. Its noise comes and goes.
FEWEST_GLITCHES = 5
NEXT_VALUE = 1.4  # In steps of a coarse sensor: more than one, and less than two.
# A bursty channel's own moves obey no distribution, so its steps are measured against its range.
BURSTY_STEP = 0.35
GRADUAL_EFFECT = 2.5  # Times the smallest step, for a gradual move of a wandering channel.
BURSTY_ABOVE_PEAK = 1.15
ABOVE_BURST, BURST_LENGTH = 2.0, 8  # Its jump counts if so many times any of so many before it.
SAGS_ABOVE = 0.5  # An AR coefficient within a regime: a compressor's power sags through each run.
SAG = 0.2  # Of the gap between the regimes. The mains move that power by a tenth.

# Thresholds

BORROWED = 0.7  # Of the degrees of freedom of the span below, which overlaps this one.
WANDER_PENALTY = 1.4  # The power of the variance's growth by which wander costs degrees.
NOT_GAUSSIAN = 2.0  # Spread, shape and relation are known less well than their count suggests.
FEWEST_DEGREES = 2.5  # Below this, Student's t has no useful quantile.
ABOVE_PEAK = 1.3  # What was seen in quiet times is normal, with this margin.
FAR_ABOVE_PEAK = 3.0  # One burst says little of what lies far beyond it.
LONGEST_MEMORY = 2.0**21  # Readings. The moments then still follow a sensor that ages.
DRIFT_DEVIATIONS = 8.0  # Of the recording's block means, as a year shows more than a week did.
DRIFT_EFFECTS = (OFF, 0.5, 0.7, OFF, 0.4)  # The least that matter, by group. A level has its own.

# The range

RANGE_MARGIN = 0.27  # At one false alarm in 30 days. Weather seldom adds that much in two days.
RANGE_TRUSTED_AFTER_DAYS = 2.0  # By then the daily extremes have been seen twice.
RANGE_WIDEST = 7.0  # Times the margin, for a short recording: about two whole ranges.
RANGE_SLOTS, RANGE_SLOT_DAYS = 5, 0.5  # An extreme becomes normal after two days.
RANGE_SHORTEST_SLOT_DAYS = 1 / 1440
RANGE_LEAST_NOISES = 3.0  # So that noise alone does not leave the range.
UNTIMED_DAY = 20_000  # Readings. With no times, no day vouches for the range, so trust comes late.

# Duty cycles

DUTY_WINDOWS = (1, 3, 6)  # Phases: one for a machine that hangs, and more for its pace.
DUTY_MEDIAN_VARIANCES = (1, 0.45, 0.21)  # Of a median of that many Gaussian values.
DUTY_LONGER = (1.5, 1.35, 1.2)  # Times the longest normal median. A warm day stays below.
DUTY_SHORTER = 1.6  # The same for the shortest. Short cycling is far beyond it.
DUTY_OVER_USUAL = (2, 3)  # One pause, or run, may be so many usual ones: a fridge gets filled.
DUTY_MEMORY = 256  # Phases, so the usual duration follows the season.
DUTY_FEWEST_PHASES = 6
DUTY_DEBOUNCE = 2  # Readings on the other side that make a switch.
DUTY_FEWEST_SWITCHES = 4  # With fewer, nothing says that it will go on switching.
DUTY_SHORTEST_PHASE = 4  # Readings, as a median. Noise that tips between two values has fewer.
DUTY_MOST_FITTED = 2000  # Phases.
SAME_MACHINE = 0.98  # Channels that are on together this often need one test.

# Excursions

# An excursion lies beyond the band by these shares of its width, and of the range of daily means.
BEYOND_BAND, BEYOND_WANDER = 0.2, 0.6
# A channel has peaks if it goes so many times that far, and for so long, at least this often.
CLEAR_EXCURSION, SHORTEST_PEAK_S, RECURS_EVERY_S = 1.5, 300.0, 3 * DAY_S
NARROWEST_RANGE = 0.01  # Of the level. A calm cellar shows next to nothing of its range.
EXCURSION_MARGIN = 2.5  # Times the longest normal one, as a few weeks show only some programmes.
EXCURSION_LEAST_S = 900.0  # Anything shorter is a door, or a hand on the switch.
BAND_LEAST_S = 3 * 3600.0  # On a side with no peaks. Sunshine and guests mostly pass sooner.
LEAP, LEAP_FOLLOW_S = 1.5, 3600.0  # Whole ranges, from the level of about the last hour.
SLOW_LEAP = 3.0  # Whole ranges, at any pace. A first spell of rain or sun stays within them.
LEAP_OF_LEVEL = 0.1  # The narrowest that range counts as, since one calm day says little of it.
FEWEST_TO_RECUR = 3  # Changes of a flag. People test an alarm once or twice.
EXCURSION_GROWTH = 1.25  # The most by which one quiet phase lengthens the longest.
FOLLOWS_FASTER = 4  # The usual level has a memory of the recorded time over this.
RESTING_SHARE = 0.15  # Of the time. A sine wave is near its lowest value for less.
RESTING_WITHIN = 0.02  # Of the range, for a meter's noise on standby.
QUIETEST_QUARTER = 0.08  # Of a machine's starts, in six hours of the day. People sleep for longer.
TIMER_WITHIN = 1.1  # Its longest interval over its shortest. Summer time adds less to a day.
SOONEST_LATE_S = 5.0  # A network delays a reading by about so much.

# Work cycles

WORK_FEWEST = 20  # Fewer cycles do not show how much each moment varies.
WORK_SHORTEST, WORK_LONGEST = 12, 4000  # Readings. A stream keeps those of one cycle.
WORK_LONGEST_S = 4 * 3600.0  # Anything slower goes by the clock or the weather.
THERMOSTAT_S = 600.0  # A slower cycle may be a thermostat's, whose length follows the weather.
WORK_POINTS = 128  # A longer cycle is averaged down to so many, which bounds a bundle's size.
WORK_EXPLAINS = 0.97  # Of the trigger's variance. Only a controller repeats itself so well.
WORK_FOLLOWS = 0.5  # The same, for any other channel that is to be watched by the cycle.
WORK_STRETCH = 0.06  # A cycle that is longer or shorter by more is a change.
WORK_THRESHOLD = 6.0  # Deviations, in two cycles in a row. Few cycles give only rough ones.
WORK_LEAST = 0.01  # Of a channel's swing. Oil that warms moves a clean signal by less.
WORK_OVERDUE, WORK_NEVER = 3.0, 1e15  # Times the longest normal wait from one start to the next.
WORK_FOLLOW_S = 2 * DAY_S  # The levels follow the seasons, as the range does.
WORK_RELEARNED = 16  # Cycles. They show a changed one to a quarter of its deviation.

# Adaptation

EPOCHS_FOR_NEW_THRESHOLDS = 16  # One epoch adds little to many, and costs less than finding them.
FEW_READINGS = 8192  # Below this, every epoch counts.
ANCHOR_WEIGHT = 0.8  # An average must be this full to become an anchor.
NEAR_ANCHOR = 0.1  # Of the threshold. A drift is dated from when it was last this near.
SETTLING_FACTOR, SETTLING_SPAN = 2.0, 8  # A channel that is being relearned shows only large steps.
RELEARN_SIZE = 96  # Readings: enough for a centre to a tenth of the noise.

# Readings that nobody has vouched for. An effect is a share of the channel's range.

CAUTIOUS_BELOW_READINGS = 500  # Fewer do not even show which channels are steady.
REFERENCE_S = 2 * WEEK_S  # By then a weekly pattern has been seen twice.
YOUNG_EFFECT = 1.5  # In the second week the range of a wandering channel is still growing fast.
LARGEST_MARGIN_FACTOR = 3.0  # It is reached at four hours' readings.
YOUNG_LEAST_S = 50 * 60.0  # By then a first shower, defrost or airing is on its way back.
UNATTENDED_DUTY_SLACK = 2.0  # A cold spell, or a full fridge, may be still to come.
YOUNGEST_LEAST_S = 4 * 3600.0  # A whole programme, for a channel of which next to nothing is known.
UNATTENDED_EFFECT = 0.6
SMALLEST_DRIFT = 0.15  # In noises. A daily mean that is less far off is no drift.

# Explanation

NEARLY_FAILED = 0.8  # A channel is named if one of its tests came this near.
NOISIER = 1.5  # A level is not back while the channel is this much noisier than it was.
FEWEST_INSIDE = 8  # Readings back in the range.
ONE_REGIME_FOR = 512  # Readings. A switching channel is back once both states are, or after these.
