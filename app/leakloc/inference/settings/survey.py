"""What a survey assumes beyond `inference.settings`, with the reasons. Spreads are standard deviations."""

DISTRICTS, DISTRICT_DEMAND = 6, 0.1  # larger parts of the network, and the error that the demands of one share

# Consumption against the model's daily pattern, as shares of the consumption at that hour
TOTAL_DEMAND = 0.3  # a model may hold the peak day's demand, or last decade's
PATTERN = 0.12  # of a whole zone: the usual allowances for night use differ by about this
NIGHT_USE = 0.25  # of the least hour's use, where that comes from a pattern: it is the hour that patterns miss most
NO_PATTERN = 0.4  # the same where a typical day stands in for a pattern
PATTERN_SHIFT_HOURS = 0.75  # people rise earlier or later than the pattern says, and not all at once
PATTERN_HOURS = 4.0  # for which a departure from the pattern lasts
# The readings correct the next three.
AREA_PATTERN, JUNCTION_PATTERN = 0.03, 0.08  # shops, schools and homes keep different hours
MISFIT = 1e-4  # of what all consumption does to a reading: errors of the model that nothing here describes

# Leakage
LEAK_COUNT = 1.5  # expected in a district. The count is geometric, so that many leaks are no surprise
MOST_LEAKS = 10  # a week of pressures cannot separate more
BACKGROUND_SHARE, BACKGROUND_FACTOR = 0.05, 2.2  # of mean demand, log-normal: the median, and one spread as a factor
BACKGROUND_EXPONENT = 1.15  # N1: between the 0.5 of a rigid hole and the 1.5 of joints, as field tests average
BACKGROUND_SCATTER = 0.5  # between districts
# Leaks act on each other, which no signature holds. These are shares of a typical leak's effect. They were chosen on
# simulated surveys, and a district's readings correct them.
EFFECT_ERROR, EFFECT_ERROR_AT_NIGHT = 0.35, 0.18
SOLVED_EFFECT_VARIANCE = 0.5  # the share of that variance which is left once EPANET has solved the leaks

# Valves that the model has open, expected in a district
SHUT_COUNT, THROTTLED_COUNT = 0.5, 0.1
MOST_VALVES = 4  # as many as a week of pressures can tell apart
THROTTLE_SPREAD = 1.0  # log, of a throttled pipe's resistance about its first estimate
# Until the valves are known, the readings cannot show a model to be better than tables of roughness, which miss a
# Hazen-Williams coefficient by about 20 %. These are the factors on the errors of `FAMILIES` until then.
UNSURVEYED_QUALITY = (1.75, 1.0, 1.0)
