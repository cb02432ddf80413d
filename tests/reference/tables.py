"""Yearly rates of mortality from plain tables, and their improvement."""

import calendar
import csv
from functools import lru_cache
from pathlib import Path

import numpy as np

from .common import Refused


@lru_cache(maxsize=64)
def parse(text):
    header, *lines = csv.reader(text.splitlines())
    return header, np.array([[float(x) for x in line] for line in lines if line])


def read(name, folder):
    return parse((Path(folder or ".") / name).read_text())


def from_survivors(lx):
    lx = np.array(lx, dtype=np.longdouble)
    return (1 - lx[1:] / lx[:-1])[lx[:-1] > 0]


def table_rates(spec, entry_age, folder):
    """The first age, and the rates from it on that a life of this age at entry meets."""
    if "qx" in spec:
        return spec.get("first_age", 0), spec["qx"]
    if "lx" in spec:
        return spec.get("first_age", 0), from_survivors(spec["lx"])
    header, body = read(spec["table"], folder)
    first = int(body[0, 0])
    if "qx" in header:
        return first, body[:, header.index("qx")]
    if "lx" in header:
        return first, from_survivors(body[:, header.index("lx")])
    line = entry_age - first
    if not 0 <= line < len(body):
        raise Refused("no select row")
    return entry_age, np.concatenate([body[line, 1:-1], body[line:, -1]])


def birth_time(valuation_date, age):
    """The moment of birth in calendar years, taking the valuation at the start of its day."""
    days = 365 + calendar.isleap(valuation_date.year)
    return valuation_date.year + (valuation_date.timetuple().tm_yday - 1) / days - age


def improvement_factors(spec, ages, born, folder):
    base = spec["base_year"]
    years = np.floor(born + ages + 0.5).astype(int)
    elapsed = np.maximum(years - base, 0)
    if "rate" in spec:
        return (1 - np.longdouble(spec["rate"])) ** elapsed
    header, body = read(spec["table"], folder)
    scale = body[np.clip(ages - int(body[0, 0]), 0, len(body) - 1), 1:].astype(np.longdouble)
    if header[1] == "rate":
        return (1 - scale[:, 0]) ** elapsed
    steps = np.arange(base + 1, years.max() + 1)
    columns = np.clip(steps - int(header[1]), 0, scale.shape[1] - 1)
    return np.where(steps <= years[:, None], 1 - scale[:, columns], 1).prod(axis=1)
