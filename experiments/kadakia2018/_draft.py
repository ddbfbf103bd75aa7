"""The simulations of Kadakia & Emonet's 2018 draft, with the values of its Table 1.

Its ORNs have no threshold, no noise and no firing filter. Each function returns rows of a table.
"""

import math
from itertools import product

import torch
from torch import Tensor

from experiments.kadakia2019._decoding import decode, draw_odors, score, whiff_moments, whiffs_in
from olfnet import progress, random_stream
from olfnet.circuit import (
    AdaptiveORN,
    DivisiveNormalization,
    FixedORN,
    Repertoire,
    uniform_repertoire,
)
from olfnet.data import Plume
from olfnet.decoding import NormalizedPursuitDecoder, PursuitDecoder, decode_in_time
from olfnet.stimuli import ExcessOdors

Rows = list[dict[str, object]]

N_ODORANTS, N_COMPONENTS = 100, 7
ONSET = 0.1  # the intensity at which adaptation sets in, and the threshold of a whiff
SYSTEMS = ("fixed", "adaptive")
SPLITS = (1, 2, 4, 6)  # odorants of the seven that are foreground
TAUS = (0.025, 0.078, 0.18, 0.46, 2.0, 10.0)


class Draft:
    """The draft's receptors and odors; ``quick`` thins every sweep."""

    def __init__(self, seed: int, quick: bool) -> None:
        self.seed, self.quick = seed, quick
        self.n_odors = 3 if quick else 30
        self.intensities = [10 ** (half / 2) for half in range(-4, 5, 4 if quick else 1)]
        self.taus = (TAUS[1], TAUS[-1]) if quick else TAUS
        self.diverse = uniform_repertoire(generator=random_stream(seed, "receptors"))

    def _odors(self, n_odors: int, *sizes: int, intensity: float = 1.0) -> ExcessOdors:
        return draw_odors(
            self.seed, n_odors, *sizes, n_odorants=N_ODORANTS, intensity=intensity, sd=1 / 15
        )

    def _static_orn(
        self, system: str, intensity: float, receptors: Repertoire | None = None
    ) -> FixedORN:
        """Eq. 24: one free energy for all ORNs, which rises as the logarithm of the intensity."""
        receptors = receptors or self.diverse
        low, high = (float(receptors.orn_settings[bound]) for bound in ("eps_low", "eps_high"))
        rise = max(math.log(intensity / ONSET), 0.0) if system == "adaptive" else 0.0
        affinities = receptors.k_active.double(), receptors.k_inactive.double()
        return FixedORN(*affinities, eps_low=min(low + rise, high), threshold=0.0)

    def _static(
        self, decoder: PursuitDecoder, size: int, intensity: float, n_odors: int
    ) -> dict[str, float]:
        odors = self._odors(n_odors, size, intensity=intensity)
        found = decode(decoder, odors, self.seed, noise=0.0).excess
        point = {"n_components": size, "intensity": intensity}
        return {**point, **score(found, odors.excess, intensity / 3)}

    def intensity(self) -> Rows:
        """Fig. 2: one odor, for homogeneous and for diverse receptors, and by complexity."""
        generator = random_stream(self.seed, "receptors")
        alike = uniform_repertoire(lower=(0.5, 0.5), upper=(0.8, 0.8), generator=generator)
        sizes = (10,) if self.quick else (1, 4, 7, 10, 13, 16, 20)
        cases = [("2A", alike, N_COMPONENTS, self.n_odors)]
        cases += [("2B", self.diverse, N_COMPONENTS, self.n_odors)]
        cases += [("2C", self.diverse, size, min(self.n_odors, 15)) for size in sizes]
        rows: Rows = []
        for (panel, receptors, size, n_odors), system, intensity in progress(
            list(product(cases, SYSTEMS, self.intensities)), "Fig. 2"
        ):
            decoder = PursuitDecoder(self._static_orn(system, intensity, receptors))
            rows.append(
                {"panel": panel, "orn": system, **self._static(decoder, size, intensity, n_odors)}
            )
        return rows

    def normalization(self) -> Rows:
        """Fig. 3, which the draft only sketches: decoding from PNs, as lateral inhibition grows."""
        rows: Rows = []
        for lateral, system, intensity in progress(
            list(product((0.0, 0.05, 0.5), SYSTEMS, self.intensities)), "Fig. 3"
        ):
            orn, glomeruli = (
                self._static_orn(system, intensity),
                DivisiveNormalization(lateral=lateral),
            )
            decoder = NormalizedPursuitDecoder(orn, glomeruli)
            scores = self._static(decoder, N_COMPONENTS, intensity, min(self.n_odors, 15))
            rows.append({"panel": "3", "orn": system, "lateral": lateral, **scores})
        return rows

    def two_odors(self) -> Rows:
        """Fig. 4: the foreground's excess stays at ``N(1, 1/5)`` while the intensity varies."""
        rows: Rows = []
        for n_foreground, system, intensity in progress(
            list(product(SPLITS, SYSTEMS, self.intensities)), "Fig. 4"
        ):
            unit = self._odors(self.n_odors, n_foreground, N_COMPONENTS - n_foreground)
            excess = unit.scaled(3.0, intensity).excess
            odors = ExcessOdors(intensity * unit.reference, excess, unit.foreground)
            decoder = PursuitDecoder(self._static_orn(system, intensity))
            found = decode(decoder, odors, self.seed, noise=0.0).excess
            background = (excess != 0) & ~unit.foreground
            rows.append(
                {
                    "panel": "4",
                    "orn": system,
                    "n_foreground": n_foreground,
                    "intensity": intensity,
                    **score(found, excess, 1.0, unit.foreground),
                    "background_decoded": score(found, excess, intensity / 3, background)[
                        "decoded"
                    ],
                }
            )
        return rows

    def _in_time(
        self, tau: float, odors: ExcessOdors, levels: tuple[Tensor, Tensor], dt: float, at: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Estimates, truth and foreground at some samples; an infinite ``tau`` is no adaptation."""
        orn = self._static_orn("fixed", ONSET)
        if math.isfinite(tau):
            # The adapted activity is that of an average odor at the onset of adaptation.
            average = torch.full((N_ODORANTS,), ONSET * N_COMPONENTS / N_ODORANTS).double()
            orn = AdaptiveORN(
                orn.k_active,
                orn.k_inactive,
                a0=orn.activity(average),
                tau=tau,
                threshold=0.0,
                eps_low=orn.eps_low,
                eps_high=self.diverse.orn_settings["eps_high"],
            )
        single = ExcessOdors(*(part[:, None] for part in odors))
        series = single.scaled(*(level[:, None] for level in levels))
        rates = orn.max_rate * orn.simulate(odor := series.odor, dt).activity
        found = decode_in_time(
            PursuitDecoder(orn),
            rates,
            dt,
            series.reference,
            at=at,
            background=odor[:, 0],
            filtered=False,
        )
        return found.excess, series.excess[:, at], single.foreground

    def whiffs(self, plume: Plume, threshold: float) -> Rows:
        """Fig. 5: errors from the onset of whiffs to their end, by adaptation time."""
        moments = whiff_moments(whiffs_in(plume, threshold), 5)
        level = plume.concentration.double() * ONSET / threshold
        odors = self._odors(1 if self.quick else 5, N_COMPONENTS)
        rows: Rows = []
        for tau in progress((*self.taus, math.inf), "Fig. 5"):
            found, truth, _ = self._in_time(
                tau, odors, (level, 0 * level), plume.dt, moments.flatten()
            )
            for index, at in enumerate(moments.T):
                scores = score(found[:, index::5], truth[:, index::5], level[at] / 3)
                rows.append({"panel": "5", **_system(tau), "phase": index / 4, **scores})
        return rows

    def two_plumes(self, plume: Plume, threshold: float) -> Rows:
        """Fig. 6: the background is the same trace, reversed and slowed down."""
        at = whiff_moments(whiffs_in(plume, threshold), 3)[:, 1]
        level = plume.concentration.double() * ONSET / threshold
        rows: Rows = []
        for slowness, n_foreground, tau in progress(
            list(product((4,) if self.quick else (1, 4, 16), (1, 6), (*self.taus, math.inf))),
            "Fig. 6",
        ):
            odors = self._odors(1 if self.quick else 2, n_foreground, N_COMPONENTS - n_foreground)
            # Rolled so that even the slowest copy, which shows only a part, holds the peak.
            backwards = level.flip(0).roll(len(level) // 32 - int(level.flip(0).argmax()))
            background = backwards.repeat_interleave(slowness)[: len(level)]
            found, truth, foreground = self._in_time(tau, odors, (level, background), plume.dt, at)
            point = {"slowness": slowness, "n_foreground": n_foreground, **_system(tau)}
            rows.append({"panel": "6", **point, **score(found, truth, level[at] / 3, foreground)})
        return rows


def _system(tau: float) -> dict[str, object]:
    return {"orn": "adaptive", "tau": tau} if math.isfinite(tau) else {"orn": "fixed"}
