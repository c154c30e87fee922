"""Every assumption of the statistical model, with its reason. Spreads are standard deviations.

`survey` and `monitor` hold what those searches add. Limits on work and numerical tolerances stand beside their code.
"""

from typing import NamedTuple

# The state of a row
LEVEL_RANGE = (0.02, 5.0)  # times the model's mean demand: from a still night to more than any pipe was sized for
FREE_LEVEL = 0.8  # the spread of the log of a demand level that no reference foretells: as good as unknown
FREE_HEAD_M = 10.0  # of a measured head or valve setting: pressure management moves these by several metres
FREE_SPEED = 0.2  # of a measured pump's relative speed: drives run between about 0.6 and 1
FREE_TANK = 0.3  # of a tank's range: the spread of a level that is equally likely anywhere in it
BESIDE_M = 20.0  # a logger this near a source or a valve's outlet measures it, as so little pipe loses no head
MOST_GROUPS = 40  # of demand; smaller ones are merged, as the sensors could not tell them apart
MOST_AREAS = 16  # around loggers, in which demand may move together
GRID_STEP = 0.1  # between operating points, as a share of the flows; the error left is of the third order
HEAD_STEP_M = 5.0  # and at most this in any head, as emitters and valves follow the pressure
NEAR_LIMIT = 0.1  # of a tank's range: within this it may be full or empty, as float valves and level sensors err

# Time scales. A spell is long enough to hold one peak of demand, and a night has two.
SPELL_HOURS = 3
UNTIMED_SPELL_ROWS = 12  # rows without times are taken to be 15 minutes apart, as most loggers' are
SPELL_SHARE, DAY_SHARE = 0.05, 0.02  # of a row's variance, taken to last that long until a reference says otherwise
RECURRING = 0.25  # of a spell's variance: the part that is taken to come again every day
DRIFT_DAYS = 14.0  # in this time, errors drift by as much as they scatter between days
MONTH_DAYS = 30.0
BALANCE_SPAN_S = (900, 3600)  # of a tank's balance: in less its level hardly moves, and in more the demand does
SLIGHT_SWITCH = 2.0  # times a balance's noise: a switch at an unknown moment then adds no more than that noise
SCHEDULE_HOURS = 0.5  # between the knots of the daily profile: the morning rise takes about two hours
SHIFT_HOURS, SHIFT_DAYS = 1.0, 90.0  # the profile moves by this much in a season, as when the clocks change
PROFILE_SCATTER = 0.1  # of the level about its daily profile, until the reference's days show it
LEVEL_DOUBT = 2.0  # times the demand level's scatter, as that lasts from one row to the next


class Variation(NamedTuple):
    """What is assumed of one kind of disturbance. A reference corrects `row` and `lasting`."""

    row: float  # from one reading to the next
    lasting: float = 0.0  # over a spell and over a day, beyond the shares above
    monthly: float = 0.0  # drift in a month, which a reference of some days cannot show


VARIATIONS = {
    "level": Variation(0.03, 0.04, 0.07),  # share of all demand: weather and season
    "timing": Variation(0.5, 0.5),  # share of the profile's scatter at that hour: weekends start late
    "night_flow": Variation(0.01, 0.01, 0.02),  # share of mean demand, day and night alike: small leaks come and go
    "group": Variation(0.1, 0.0, 0.03),  # share of the demand of one zone and kind of consumer
    "transfer": Variation(0.1, 0.05, 0.1),  # share of an import or export, which others operate
    "supply": Variation(0.02, 0.0, 0.02),  # m: the hunting of a valve, or ripples on a reservoir
    "area": Variation(0.02, 0.0, 0.02),  # share of the demand around one logger
    "junction": Variation(0.15),  # share of one junction's demand: some tens of households over 15 minutes
    "outflow": Variation(0.005, 0.0, 0.01),  # share of mean demand, scattered over the network
    "logger": Variation(1.0),  # times the sensor's sigma
    "meter": Variation(1.0),  # the same
    "meter_gain": Variation(0.005, 0.0, 0.01),  # share of the reading: the class of an electromagnetic meter
}
SENSOR_NOISE = 0.02  # m or L/s, where the sensors file gives no sigma: the resolution of a usual logger
QUIETEST_SENSOR = 0.02  # of its noise, over any rows: the meter of a shut valve would otherwise have none
LOGGER_DRIFT_M = 0.05  # in a month: about 0.05 % of a 10 bar transducer's range
EXACT_NOISE = 1e-5  # the same with --exact: EPANET's own output files hold no more digits
FAMILY_WEIGHT, MEMBER_WEIGHT = 0.5, 4.0  # observations that an assumed variance is worth: of a kind, and within it


class Error(NamedTuple):
    """What is assumed of one kind of error in a utility's model."""

    spread: float
    heavy_tailed: bool  # a few are far larger than the rest, so one large error is likelier than many middling ones


ERRORS = {
    "pipe_resistance": Error(0.2, True),  # log; 10 % in a Hazen-Williams coefficient. The tail is a throttled valve
    "class_resistance": Error(0.15, False),  # log, of all pipes of one roughness or bore, as tables give them
    "junction_demand": Error(0.15, False),  # log: billing gives a year's mean, not this week's
    "area_demand": Error(0.15, False),  # log, of a whole area or group
    "outflow": Error(0.1, False),  # share of mean demand: leakage is spread otherwise than consumption is
    "boundary": Error(0.3, True),  # m of a source or a setting, or share of a transfer
    "sensor_offset": Error(0.2, True),  # m: a hydrant's depth. The tail is a wrong elevation or a misfiled logger
    "sensor_gain": Error(0.02, True),  # share of a flow; for a logger, m of local head loss at mean demand
}
TANK_AREA = 0.1  # the share by which a tank's area may be wrong, in place of a meter's gain; its tail is a guessed tank
# Models differ, so each district's readings scale these families of errors. The loggers' gains are the third.
FAMILIES = {
    "resistance": ("pipe_resistance", "class_resistance"),
    "demand": ("junction_demand", "area_demand", "outflow"),
    "local_loss": ("sensor_gain",),
}
QUALITY_RANGE = 2.5  # one spread of such a scale, as a factor: from a field-tested model to one drawn from a map
PRIOR_DEGREES = 2.0  # of the heavy-tailed priors: the heaviest Student-t that is still near normal within one spread
LARGEST_STEP = 0.7  # of a log parameter in one Gauss-Newton step: beyond a factor of 2 the slopes no longer hold
THROTTLED = 4.0  # times the model's resistance: more than age explains, so the pipe is named
MISPLACED_M, MISFILED_M = 3.0, 8.0  # offsets at which a logger is named, and at which it is taken to be elsewhere

# A model that does not fit
POOR_FIT_M, MISSED_SHARE = 0.1, 0.5  # a logger's mean day is missed by more than both: metres, and of that day's spread
WRONG_TRANSFER = 0.5  # of the district's demand: an import or export that is so far off turns the flows around it
WRONG_LEVEL = 4.0  # times the model's mean demand, either way: more than any season or decade brings
MISFIT_CERTAINTY, MISFIT_TEMPERATURE = 0.85, 2.0  # the most that it may claim, and the factor on its temperature

# The likelihood is a Student-t, whose degrees of freedom say how sure the level of the noise is.
LEAST_DEGREES = 4.0  # without a reference: the noise may be twice or half of what is assumed
WINDOW_DEGREES = 12.0  # at most, for a window: its lasting noise is learned from a few days only
EXACT_DEGREES = 1.0  # exact readings may be quieter than declared by any factor
QUIETEST = 0.6  # of the expected variance; readings quieter than this make no answer sharper

# Hypotheses. A leak and no leak have even odds; the others have these, against no leak.
FAULT_ODDS = 0.02  # that some sensor is wrong
SUPPLY_ODDS = 0.05  # that an unmeasured valve, pump or source was retuned
DEMAND_ODDS = 0.05  # that demand is unusual: a heat wave, a holiday, a month of fasting
WEEKEND_ODDS = 1.0  # more on Saturday and Sunday, which are as likely as not to differ from the week's mean day
RARE_ODDS = 0.01  # of a wrongly shut valve, or of a second leak
CLEAR_LEAD = 2.0  # log odds by which a rival must win to overrule a leak: a wrong diagnosis sends the wrong crew
CLEAR = 4.0  # standard deviations that a rival must explain before it is acted on
EXACT_CLEAR = 100.0  # as the stored signatures' own error is far above exact readings' noise
OWN_SHARE = 0.5  # how wrong a leak's signature may be at one sensor, as it is most wrong at the nearest
SURE_OF_A_START = 0.99  # the probability that a leak needs if it is in the last rows only, as many starts were tried
FAULTY_SHARE, MOST_ADMITTED = 1 / 4, 8  # when more sensors than this disagree, the network is the likelier culprit
DOUBTFUL = 0.01  # a leak that fits as poorly as this share of true ones gets a second opinion
LEAST_SECOND_LEAK = 0.25  # of the first; a smaller one may be no more than the first one's signature error
FAULT_M, FAULT_SHARE = 1.0, 0.1  # the scale of a fault: of a head, and of a flow
UNUSUAL_DEMAND = 0.25  # the spread of unusual demand, as a share of the usual
LEAK_THRESHOLD = 0.75  # three to one: a false alarm costs more than waiting for another reading
AREA_PROBABILITY, Z_90 = 0.9, 1.645  # and the spreads on each side of an interval that holds as much
POOR_FIT = 5e-4  # the share of ordinary readings that are called unexplained
FIT_DEGREES = 10.0  # at least, in that test: a vaguer likelihood would excuse any misfit
PLAIN = 5.5  # standard deviations at which a leak is reported nine times in ten, as measured on the bundled estate
BEYOND_RANGE = 4.0  # leaks up to this many times the largest trained one are still recognised
BELOW_RANGE, ABOVE_RANGE = 0.15, 0.04  # the prior of a leak outside the trained range: small leaks are the commonest

# What a signature may lack beyond wrong resistances, as a share of what differs between places: its interpolation, and
# the local losses at a logger. These are assumed.
SWEPT_ERROR, BORROWED_ERROR, EXACT_ERROR = 0.05, 0.2, 0.002  # in a swept regime, in another, and with --exact
LINEAR_ERROR = 0.1  # the same of one that follows the slopes, as in the monitor
SHUT_ERROR = 0.25  # of the effect of shutting a pipe, which is far from linear
MISPLACED_CORRECTION = 0.7  # of a gross change to one pipe: the error if, at even odds, the fault is elsewhere
OWN_ERROR = 0.9  # the share of a pipe's error that is its stand-in's; the rest is the mean, as no two are quite alike

# What the model of errors still lacks, where a model fits as drawn. `benchmarks/temperatures.py` fits these.
TEMPERATURES = {"row": 0.6, "window": 0.9, "monitor": 0.8, "survey": 1.0}
