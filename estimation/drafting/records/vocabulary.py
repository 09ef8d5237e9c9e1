"""The words by which the columns of patients' records, and the values in them, are known."""

from __future__ import annotations

import re

from simulators.language.expressions import RESERVED_NAMES
from simulators.reading.texts import unaccented, words

# Each is matched against whole words of a header.
PERSON = r"id|pid|patient\w*|person\w*|subj\w*|usubjid|participant|pt(num|no|id)?|mrn|individual"
STATE = r"state|stage|status|grade|severity"
OUTCOME = r"outcome|status|event|cens\w*|cnsr|died|dead|death|deceased|fustat|disposition|destination|alive|survived"
BEGINNING = r"admi\w*|adm|start\w*|in|enter\w*|entry|begin\w*|began|arriv\w*|enrol\w*|intime"
ENDING = r"disch\w*|end\w*|out|left|leave|exit\w*|stop|depart\w*|outtime|last"
LENGTH = r"los|length|duration|\w*time|surv\w*|follow\w*|\w*(days|weeks|months|years|yrs|hours)"
VISIT_TIME = r"t|\w*time|date|days?|weeks?|months?|years?|yrs"
OF_HOSPITAL = r"admi\w*|adm|disch\w*|los|stay|icu|ward|hospital\w*"
OF_AN_OUTBREAK = r"onset|symptoms?|notif\w*|report\w*|specimen|cases|admissions|deaths|positives?"
OF_AGE = r"age|aged|agegroup|birth|born|dob"
COVARIATE = r"age|agegroup|sex|gender|male|female|group|arm|treatment|trt|rx"
TRUE_IF_CENSORED = r"censored|cnsr|alive|survived"

# Each is matched against a whole value.
DEATH = r"(.* )?(dead|died|death|deceased|expired)"
GOING_HOME = r"home|discharged?( .*)?|recover(ed|y)|cured"
ALIVE = r"alive|living|survived|survivor"
UNFINISHED = r"|censor\w*|open|ongoing|(still|in|remains|lost|not|no) .*|inpatient|lost|ignored|unknown|withdr\w+|none"
NO, YES = r"0|no|n|false|f", r"1|yes|y|true|t"
UNKNOWN_STATE = r"9{2,3}|unknown|censor\w*"

_UNITS = {"hour": "hours?$|hrs$", "day": "days?$", "week": "weeks?$|wks$", "month": "months?$", "year": "years?$|yrs$"}


def is_named(pattern: str, header: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(header))


def plain(value: str) -> str:
    """Return its words and numbers, with no capitals, accents or punctuation."""
    return " ".join(re.findall(r"[^\W_]+", unaccented(value.removesuffix(".0"))))


def says(pattern: str, value: str) -> bool:
    return bool(re.fullmatch(pattern, plain(value)))


def unit_in(header: str) -> str | None:
    return next((unit for unit, ending in _UNITS.items() for word in words(header) if re.search(ending, word)), None)


def model_name(label: str, prefix: str, taken: set[str]) -> str:
    """Return a name that a model allows, and add it to those ``taken``. A label that is no word gets the ``prefix``."""
    name = "_".join(re.findall(r"[a-z0-9]+", unaccented(label).lower()))[:30].strip("_")
    if not name[:1].isalpha() or name in (*RESERVED_NAMES, "run", "time", "chain", "draw"):
        name = f"{prefix}_{name}".rstrip("_")
    while name in taken:
        name += "_2"
    taken.add(name)
    return name
