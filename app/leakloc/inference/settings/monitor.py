"""What the monitor assumes beyond `inference.settings`, and when it acts. Times are in days.

The thresholds of evidence and patience weigh a false alarm against a late one. They were chosen by trial, on simulated
years and on measured weeks.
"""

# What changes without a leak
UNKNOWN_LEAKAGE = 0.1  # of the mean demand: the spread of all leakage that the baseline does not hold
HABIT_DRIFT = 0.03  # of the demand in one spell of the day, in a month: mornings follow the sunrise
WEEKEND_CHANGE = 0.25  # of the demand above the night's, in each spell: people rise late, and stay at home
HABIT_DAYS = 3.0  # after which unusual demand is the new habit; a long weekend is not
MEMORY_DAYS = 45.0  # of readings, gaps not counted; a leak must grow noticeably within this time

# When a change counts
EVIDENCE = 25.0  # chi-square, five standard deviations: from here on a change is followed
SUDDEN_EVIDENCE = 40.0  # from a few rows, as there are many more of those than days
RAMP_COST = 1.0  # chi-square: a step is the simpler account
MOST_NOISE = 4.0  # times the assumed variance; a poorer fit is the doing of a large leak's own error
FALSE_START_MARGIN = 2.0  # a place with erratic demand needs this many times what it has lately shown without a leak
SUPPORT = 0.4  # of the change, which each third of the rows must show
FALSE_STARTS_KEPT = 0.95  # from one day to the next, so that a weekly habit is remembered
NO_FIT = 16.0  # times the usual reduced chi-square, through a whole block

# Explaining a sudden change. What is left of it is its rows' reduced chi-square beyond the usual, over the usual.
BEARABLE, BEARABLE_SHARE = 4.0, 0.25  # an explanation may leave this much, or this share of the change
BY_CHANCE = 0.002  # the share of ordinary rows that may pass for a change: about one in five days
VALVE_SHARE = 0.6  # of a change: what the slopes must promise for a valve to be tried
VALVE_MARGIN = 0.05  # of a change: what shutting a valve must explain beyond a leak, which is the likelier
SOLE_MARGIN = 0.1  # of the chi-square: by this much a lone sensor must beat every leak to be called wild at once
SENSOR_DRIFT = 10.0  # times a sensor's own noise; less may as well be the model's error
NEW_ZERO_DAYS = 7.0  # after this a steady shift is the sensor's new zero, and a drift that has ceased is over

# Following a leak
FRESH_DAYS = 2.0  # for which a burst is new: its size and place take a night or two to settle
GROWTH_DAYS = 4.0  # over which growth is measured: a few days average out the daily noise
FOLLOWED = 0.25  # of the smallest trained leak: a change this large is followed as a leak
SAME_PLACE = 15.0  # chi-square, within which a change may be at a known leak
SAME_BURST_DAYS = 2 / 24  # bursts that start this close together are one, however far a few sensors misplaced it
UNSTEADY = 0.5  # the share of a signature's error that changes from one block to another
ACTIVE_DAYS = 14.0  # after a leak last changed, further change at its place is the same leak
STAYING_ODDS = 0.2  # against the likeliest pipe, below which a leak is moved there
SLIGHT = 0.3  # of its flow: a smaller change is within the error of a known leak's size
SETTLING_DAYS, SETTLED_SHARE = 8.0, 0.03  # a leak that gains less than this in over a week has stopped growing
REPAIRED_SHARE, FADED_SHARE = 0.4, 0.2  # of its peak: below this it has stopped, after a jump and without one
WATCHED_SHARE = 0.25  # of its flow at a meter, or of the usual evidence for it: with less, it is not called stopped
ALONE = 10.0  # a main is a logger's own if its head loss lowers that one by so many times more than any other
COINCIDENCE = 1e-3  # that a logger fails in the very hour of a burst, against its spur being narrower than drawn
NEAR_JUNCTIONS, NEARBY_SHARE = 50, 0.25  # the slopes err as if this share were drawn from junctions nearby
REACH_M = 300.0  # along the pipes: what a crew covers from the named pipe, as in BattLeDIM (Vrachimis et al. 2022)

# Raising an alarm
WORTH_ALARM, WORTH_RISING = 0.85, 0.5  # of the smallest trained leak; a burst or a rising leak will soon be in range
LASTING_DAYS = (0.25, 1.0)  # over which the evidence needed falls, as to have lasted is evidence too
STEADY_DEGREES, TRANSIENT_DAYS = 15.0, 0.5  # of freedom of a row's Student-t; and the wait if there were none
RISING_SHARE = 0.08  # of its flow, in a few days
CERTAINTY = (0.97, 0.7)  # that the leak lies within reach of the pipe named: at first, and as patience runs out
# A leak that cannot be placed so well is announced with its wide search area, the sooner the larger it is.
# For the smallest leak, the wait is so many days; it falls with the cube of the size.
PATIENCE_DAYS = {"sudden": 0.5, "gradual": 120.0}
HOPELESS = 0.35  # a plain leak that is less surely within reach has too few sensors near it for waiting to help
