"""What a column's name says of it, in seven languages."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

from estimation.reading.dates import unit_named
from simulators.reading.texts import unaccented

ROLES = ("cases", "admissions", "beds", "deaths")

_DEATHS = (
    r"deaths?|dead|died|deceased|fatalities|fatal|mortality|deceduti|decessi|morti|obitos?|mortes|muertes|fallecidos"
    r"|defunciones|deces|dc|dchosp|tote|todesfa(e?)lle?|verstorben\w*|meninggal|kematian"
)
_ADMISSIONS = (
    r"admissions?|admitted|admits?|adm|newadm|discharges|ingressi|ricoveri|ingresos|internacoes|\w*aufnahmen|masuk"
)
_BEDS = r"beds?|occupancy|occupied|census|hosppats|belegt|terisi|ocupad[oa]s|leitos|camas|lits|\w*betten"
# These speak of hospital, but offices use them both for people who come in and for people who are there.
_USUALLY_BEDS = r"inpatients?|ospedalizzati|ricoverati|internados|hospitalizados|hospitalises|dirawat|rawat"
_USUALLY_ADMISSIONS = r"hospitali[sz]ations?|hospitalizaciones|hospitalizacoes|hospitalisierung\w*"
_HOSPITAL = r"hosp|hospital|hospitali[sz]ed|ward"
_INTENSIVE_CARE = r"icu|uti|uci|intensiv\w*|rea|reanimation|critical|ventilat\w*|mv"
_PATIENTS = r"patients?|pacientes|pazienti|pasien|patienten"
_POSITIVE = r"positives?|pos|positiv[io]s?|positifs?"
_CASES = (
    rf"{_POSITIVE}|cases?|conf|confirmed|infections?|infected|incidence|notifications|casi|casos|confirmados|cas|fall|falle"
    r"|faelle|fallzahl|neuinfektionen|kasus|konfirmasi"
)
_DISEASES = {
    "covid": r"covid\w*|cov|sars|corona\w*",
    "influenza": r"influenza|flu|inf|grippe|gripe",
    "dengue": r"dengue|dbd",
    **{name: name for name in ("ili", "sari", "ari", "rsv", "malaria", "measles", "cholera", "mpox", "chikungunya")},
    **{name: name for name in ("zika", "ebola", "pertussis", "typhoid", "tb", "pneumonia")},
}

_NEW = r"new|daily|weekly|monthly|inc|incid|incident|newly|increase|nuovi|novos|nuevos|nouveaux|neue?|baru|harian"
_RUNNING_TOTAL = r"n?cum\w*|a[ck]+umul\w*|kumul\w*|ever"
_WHOLE = r"total[ei]?|tot|all|overall|sum|gesamt|insgesamt|todos|semua"
_PRESENT = r"current\w*|active|prevalen\w*|existing|attivi|attualmente|activos|ativos|aktif|aktuell\w*|used|use"
_COUNT = r"counts?|numbers?|num|nb|n|values?|observations?|observed|anzahl|numero|nombre|jumlah|valor|valore|wert"
_FILLER = r"reported|people|persons|metric|day|week|date"
_CONNECTIVE = r"of|in|the|by|with|and|de|di|da"
_UNCONFIRMED = r"suspect\w*|probable|possible|sospett\w*|suspeit\w*|sospech\w*|suspek"
_PART = (
    rf"{_INTENSIVE_CARE}|males?|females?|men|women|aged?|adults?|child\w*|pa?ediatric|under|over|imported|severe"
    r"|(un)?vaccinated"
)

_PERCENTAGE = r"%|percent\w*|pct|perc|proportion|prop|share|ratio|positivity|cfr|utili[sz]ation|anteil|persen\w*"
_RATE = r"rates?|per|inzidenz|taux|tx|tasa|taxa|tasso|easr"
_ESTIMATE = (
    r"avg|average\w*|mean|median|ma|smooth\w*|est|estimated?|predicted|forecast|nowcast|expected|fitted|adjusted"
    r"|excess|lower|upper|min|max|media|moyenne|promedio|mittel\w*"
)
_TESTED = r"tests?|tested|testing|spec|specimens?|samples?|processed|tamponi|testati|testes|pruebas|tes|spesimen"
_DENOMINATOR = (
    r"denominator|denom|providers?|sites|facilities|hospitals|reporting|coverage|pop|population|popolazione|populacao"
    r"|poblacion|penduduk|einwohner|meldebereiche"
)
_VISITS = r"visits?|consultations?|attendances?|encounters?|outpatients?|opd"
_CAPACITY = (
    r"free|frei|freie|capacity|kapazita\w*|available|vacant|empty|staffed|\w*reserve|disponibil\w*|disponibles|tersedia"
)
_LABEL = (
    r"id|code|codice|codigo|kode|fips|iso|zip|nr|mrn|qf|lat|latitude|long|lon|longitude|notes?|definition|type|status"
    r"|flag|horizon|version|index|level|activity|rank|incomplete"
)
_ABOUT_PEOPLE = r"age|umur|usia|idade|edad|eta|alter|sexe?|gender|location|region|area|district|state|county|dep"
_OTHER_COUNT = (
    r"change|variazione|recover\w*|guariti|sembuh|discharged|negatives?|neg|doses|vaccinations|stay|los|duration|delay"
    r"|temp|temperature|rain\w*|humidity|precip\w*"
)
_PEOPLE_A_RATE = {
    r"(100 ?k|100 ?000|1e5|100 ?mil|100 thousand)": 100_000,
    r"(million|1 ?000 ?000|1 ?m)": 1_000_000,
    r"(10 ?k|10 ?000)": 10_000,
    r"(thousand|1 ?000|1 ?k)": 1000,
}
# In capitals, these are more likely the codes of places, as in cases_DC, than the words that they are in small letters.
_PLACE_CODES = re.compile(r"(?<![A-Za-z])(DC|DE|IN|MA|MV|NB|TX)(?![A-Za-z])")
_GLUED = re.compile(r"\b(total|new|cum|num|ili|sari)(?=(total|cases|deaths|conf|rate|tests))")


@dataclass(frozen=True)
class ColumnName:
    """A column's name, or any other label that may say what numbers count."""

    text: str

    @cached_property
    def _phrase(self) -> str:
        is_all_capitals = self.text.isupper() and len(self.text) > 2
        text = self.text if is_all_capitals else _PLACE_CODES.sub(r"PLACE\1", self.text)
        spaced = unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text))
        phrase = " ".join(re.findall(r"[^\W\d_]+|\d+|%", spaced))
        phrase = re.sub(r"\b(covid|cov) (19|2)\b|\bc 19\b", "covid", _GLUED.sub(r"\1 ", phrase))
        phrase = re.sub(r"\bno of\b|^no\b", "number", phrase)
        phrase = re.sub(r"\bper (day|week|month)\b", "new", phrase)
        return re.sub(r"\bby (specimen|test|sample) date\b", "by sampling date", phrase)

    @property
    def words(self) -> list[str]:
        return self._phrase.split()

    def has(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    @cached_property
    def roles(self) -> tuple[str, ...]:
        """What the column may hold. There are two where the name leaves admissions and beds open."""
        if self.has(_DEATHS):
            return ("deaths",)
        if self.has(_ADMISSIONS):
            return ("admissions",)
        of_hospital = self.has(f"{_HOSPITAL}|{_USUALLY_BEDS}|{_USUALLY_ADMISSIONS}")
        if of_hospital or self.has(_BEDS) or self.is_vague:
            if self.says_new or self.says_running_total:
                return ("admissions",) if of_hospital or not self.has(_PATIENTS) else ("cases",)
            if self.has(f"{_BEDS}|{_PRESENT}") or "in hospital" in self._phrase:
                return ("beds",)
            if self.has(_PATIENTS) and (of_hospital or self.says_intensive_care):
                return ("beds",)
            return ("admissions", "beds")
        return ("cases",) if self.has(_CASES) or self.disease else ()

    @property
    def usual_role(self) -> str | None:
        """Of admissions and beds, what most offices mean by this name; None if they are divided."""
        if self.has(_USUALLY_ADMISSIONS):
            return "admissions"
        if self.has("inpatients?") and self.has(_CASES):  # in routine returns, the cases that were admitted
            return None
        if self.has(_USUALLY_BEDS) or (self.has(_CASES) and self.has("hospital")):
            return "beds"
        return None

    @property
    def is_vague(self) -> bool:
        """Whether it speaks only of patients or of intensive care, which need not mean the hospital's beds."""
        clearer = f"{_DEATHS}|{_ADMISSIONS}|{_BEDS}|{_HOSPITAL}|{_USUALLY_BEDS}|{_USUALLY_ADMISSIONS}"
        if self.has(clearer):
            return False
        return self.says_intensive_care or (self.has(_PATIENTS) and not self.has(_CASES) and not self.disease)

    @property
    def says_hospital(self) -> bool:
        return self.has(f"{_ADMISSIONS}|{_BEDS}|{_HOSPITAL}|{_USUALLY_BEDS}|{_USUALLY_ADMISSIONS}|{_INTENSIVE_CARE}")

    @cached_property
    def disease(self) -> str | None:
        return next((disease for disease, pattern in _DISEASES.items() if self.has(pattern)), None)

    @cached_property
    def qualifiers(self) -> frozenset[str]:
        """The words that narrow it to a part or a variant, such as an age, a borough or "probable"."""
        general = [_DEATHS, _ADMISSIONS, _BEDS, _HOSPITAL, _USUALLY_BEDS, _USUALLY_ADMISSIONS, _PATIENTS, _CASES]
        general += [*_DISEASES.values(), _NEW, _RUNNING_TOTAL, _WHOLE, _PRESENT, _COUNT, _FILLER]
        words = [word for word in self.words[1:-1] if not re.fullmatch(_CONNECTIVE, word)]
        words += self.words[:1] + self.words[-1:]
        return frozenset(word for word in words if not re.fullmatch("|".join(general), word))

    @property
    def says_new(self) -> bool:
        return self.has(_NEW) and not self.says_running_total

    @property
    def says_running_total(self) -> bool:
        return self.has(_RUNNING_TOTAL)

    @property
    def says_total(self) -> bool:
        """Whether it is a total, over groups or over time."""
        return self.has(_WHOLE) or self.says_running_total

    @property
    def says_count(self) -> bool:
        return self.has(_COUNT)

    @property
    def says_present(self) -> bool:
        return self.has(_PRESENT)

    @property
    def says_occupied(self) -> bool:
        return self.has(r"occup\w*|ocupad[oa]s|used?|census|belegte?|terisi")

    @property
    def says_intensive_care(self) -> bool:
        return self.has(_INTENSIVE_CARE)

    @property
    def says_part(self) -> bool:
        return self.has(_PART) and not self.has("and")

    @property
    def says_unconfirmed(self) -> bool:
        return self.has(_UNCONFIRMED) and not self.has("confirmed|and")

    @property
    def says_positive(self) -> bool:
        return self.has(_POSITIVE)

    @property
    def says_sampled(self) -> bool:
        """Whether it counts all who were tested or seen, whatever was found."""
        is_everyone = self.has(f"{_TESTED}|{_VISITS}") or (self.has(_PATIENTS) and self.has(_WHOLE))
        is_of_some = self.has(f"{_POSITIVE}|{_OTHER_COUNT}") or (self.disease is not None and not self.has(_TESTED))
        return is_everyone and not (is_of_some or self.says_hospital)

    @property
    def says_population(self) -> bool:
        """Whether it counts the people or the sites that a rate is for."""
        return self.has(_DENOMINATOR) and not self.has("denominator|denom")

    @property
    def says_percentage(self) -> bool:
        return self.has(_PERCENTAGE)

    @property
    def says_rate(self) -> bool:
        return self.has(_RATE) or self.people_a_rate is not None

    @property
    def says_estimate(self) -> bool:
        return self.has(_ESTIMATE)

    @property
    def people_a_rate(self) -> int | None:
        """Of a rate such as "per 100k", the number of people."""
        for pattern, people in _PEOPLE_A_RATE.items():
            if re.search(rf"\b(per|por|pour|pro|je|p|rate|incidence) {pattern}\b(?! \d)", self._phrase):
                return people
        return None

    def why_not_a_series(self) -> str | None:
        """Say what else the name shows the column to be."""
        if self.has(_LABEL) or "no" in self.words:
            return "a code or a label"
        if self.has(_CAPACITY):
            return "a capacity"
        if self.has(_DENOMINATOR) and not self.says_rate:
            return "a denominator"
        if self.has(_TESTED) and not self.has(_POSITIVE):
            return "a denominator"
        if self.has(_VISITS) and not (self.disease or self.has(_CASES)):
            return "a denominator"
        if self.has(_OTHER_COUNT):
            return "a count of something else"
        if not self.roles and not self.says_count:
            if unit_named(self.text) or self.has(r"day|dow|weekday|season|t|time|mmwr\w*"):
                return "part of the date"
            if self.has(_ABOUT_PEOPLE) and not any(word.isdigit() for word in self.words):
                return "a code or a label"
        return None
