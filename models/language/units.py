"""The units of time that text may use, each in years."""

DAYS_PER_YEAR = 365
CALENDAR_YEAR = 1500  # later times are taken for dates, and not for years from time 0
_HOUR = 1 / (24 * DAYS_PER_YEAR)
YEARS_IN = {
    "year": 1.0,
    "yr": 1.0,
    "month": 1 / 12,
    "week": 7 / DAYS_PER_YEAR,
    "day": 1 / DAYS_PER_YEAR,
    "hour": _HOUR,
    "minute": _HOUR / 60,
    "second": _HOUR / 3600,
}
UNITS = YEARS_IN | {name + "s": years for name, years in YEARS_IN.items()}
