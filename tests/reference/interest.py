"""Discounting."""

import numpy as np


def step_forces(spec):
    if not isinstance(spec, dict):
        return [np.log1p(spec)]
    if "rate" in spec:
        return [np.log1p(spec["rate"])]
    if "force" in spec:
        return [spec["force"]]
    if "discount_rate" in spec:
        return [-np.log1p(-spec["discount_rate"])]
    if "discount_factor" in spec:
        return [-np.log(spec["discount_factor"])]
    if "nominal_rate" in spec:
        return [spec["frequency"] * np.log1p(spec["nominal_rate"] / spec["frequency"])]
    if "forward" in spec:
        return np.log1p(spec["forward"])
    spot = np.array(spec["spot"], dtype=np.longdouble)
    return np.diff(np.log1p(spot) * np.arange(1, len(spot) + 1), prepend=0)


class Curve:
    """A force of interest for each year, or month, after `origin`; the last runs on."""

    def __init__(self, spec, origin):
        self.origin = origin
        self.forces = np.array(step_forces(spec), dtype=float)
        self.steps = 12 if isinstance(spec, dict) and spec.get("period") == "month" else 1
        self.before = np.concatenate([[0], np.cumsum(self.forces)])
        self.knots = origin + np.arange(len(self.forces)) / self.steps

    def growth(self, t):
        """The force integrated from the origin to t."""
        s = (np.asarray(t) - self.origin) * self.steps
        step = np.clip(s, 0, len(self.forces) - 1).astype(int)
        return (self.before[step] + (s - step) * self.forces[step]) / self.steps
