"""Stata, SPSS and SAS store times as plain numbers. A column's display format says what they count.

ReadStat knows only the commonest formats, and wraps a duration at 24 hours.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

_DAY, _MILLISECOND = 86_400.0, 1e-3
_SAS = _STATA = np.datetime64("1960-01-01", "us")
_SPSS = np.datetime64("1582-10-14", "us")
_POSSIBLE = np.array(["0001-01-01", "9999-12-31T23:59:59"], dtype="datetime64[us]")


@dataclass(frozen=True)
class Clock:
    seconds: float  # in one of its units
    origin: np.datetime64 | None = None  # None for a duration or a time of day
    whole_days: bool = False

    def elapsed(self, stored: pd.Series) -> pd.Series:
        values = stored.to_numpy(float, na_value=np.nan) * (self.seconds * 1e6)
        return pd.Series(values.round().astype("timedelta64[us]"))

    def impossible(self, stored: pd.Series) -> pd.Series:
        low, high = (_POSSIBLE - self.origin) / np.timedelta64(1, "s") / self.seconds
        return (stored < low) | (stored > high)

    def texts(self, stored: pd.Series) -> pd.Series:
        """The dates as YYYY-MM-DD, with their times unless they are whole days."""
        moments = self.origin + self.elapsed(stored).to_numpy()
        moments = moments.astype("datetime64[D]") if self.whole_days else moments
        return pd.Series(moments.astype(object), dtype=object).map(str, na_action="ignore")


_OF_STATA = {
    r"%-?t[cC][Hh][^dDjJnNyY]*": Clock(_MILLISECOND),
    r"%-?t[cC].*": Clock(_MILLISECOND, _STATA),
    r"%-?t?d.*": Clock(_DAY, _STATA, whole_days=True),
}
_OF_SPSS = {
    r"D?TIME": Clock(1.0),
    r"DATETIME|YMDHMS": Clock(1.0, _SPSS),
    r"[AEJS]?DATE|MOYR|QYR|WKYR": Clock(1.0, _SPSS, whole_days=True),
}
_OF_SAS = {
    r"TIME|TIMEAMPM|TOD|HHMM|(?:[BE]|IS)8601TM": Clock(1.0),
    r"DATETIME|DATEAMPM|MDYAMPM|NLDATM\w*|(?:[BE]|IS)8601D[NTXZ]": Clock(1.0, _SAS),
    r"DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)": Clock(1.0, _SAS),
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(?:[BE]|IS)8601DA": Clock(_DAY, _SAS, whole_days=True),
    r"(?:WEEK|WORD)DAT[EX]|MONYY|YYMON|JULIAN|NLDATE\w*": Clock(_DAY, _SAS, whole_days=True),
}
_FORMATS = {"dta": _OF_STATA, "sav": _OF_SPSS, "por": _OF_SPSS, "sas7bdat": _OF_SAS, "xport": _OF_SAS}


def clock_of(form: str, shown_as: str) -> Clock | None:
    """What the numbers of a column with this display format count, if they are times."""
    name = shown_as if form == "dta" else shown_as.upper()
    return next(
        (c for pattern, c in _FORMATS[form].items() if re.fullmatch(rf"(?:{pattern})[\d.]*", name)), None
    )
