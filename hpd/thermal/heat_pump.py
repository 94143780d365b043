"""What a heat pump gives while it runs."""

from dataclasses import dataclass

import numpy as np

from hpd.arrays import Floats


@dataclass(frozen=True)
class HeatPump:
    power_kw: float  # electrical
    cop_curve: tuple[tuple[float, float], ...]  # (outdoor_c, cop), rising in outdoor_c

    def heat_kw(self, outdoor_c: Floats) -> Floats:
        """COP × power. The COP is flat beyond the ends of its curve."""
        at_c, cop = np.array(self.cop_curve).T
        return np.asarray(np.interp(outdoor_c, at_c, cop) * self.power_kw)
