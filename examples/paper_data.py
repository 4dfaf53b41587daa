"""The settings and the printed errors of Wang and Tian's three experiments, for paper.py."""

from __future__ import annotations

from dataclasses import dataclass

PUBLISHED_METHODS = ("Krylov", "POD", "BT", "SRCG", "PRCG")


@dataclass(frozen=True)
class Experiment:
    """One table. `published` has a row of PUBLISHED_METHODS for each order."""

    table: int
    model: str
    input: str
    descent: dict[str, float]
    published: dict[int, tuple[float, ...]]
    figure_order: int
    figures: dict[str, str]

    @property
    def random(self) -> bool:
        return self.model.startswith("synthetic")

    def shifts(self, order: int) -> list[float]:
        """Arnoldi, or for the rod the shifts i/2: the printed 2i do not give the printed errors."""
        return [float("inf")] if self.random else [i / 2 for i in range(1, order + 1)]


EXPERIMENTS = (
    Experiment(
        table=1,
        model="synthetic:30",
        input="exp-sin",
        descent={"omega": 0.8, "gamma": 1, "c1": 0.25, "c2": 0.95, "epsilon": 1e-4},
        published={
            2: (6.019e-1, 4.659e-1, 1.635e-1, 2.086e-1, 1.491e-1),
            6: (1.187e-1, 7.482e-2, 3.946e-3, 4.798e-3, 4.078e-3),
            10: (2.054e-2, 4.713e-3, 9.926e-4, 1.221e-3, 1.017e-3),
        },
        figure_order=6,
        figures={"convergence": "figure1.png", "response": "figure2.png"},
    ),
    Experiment(
        table=2,
        model="synthetic:300",
        input="exp-sin",
        descent={"omega": 0.5, "gamma": 1, "c1": 0.1, "c2": 0.9, "epsilon": 1e-3},
        published={
            2: (5.605e-1, 5.422e-1, 8.394e-2, 1.342e-1, 8.304e-2),
            6: (1.834e-1, 1.642e-1, 5.471e-3, 1.087e-2, 8.385e-3),
            10: (5.942e-2, 2.003e-2, 2.493e-4, 1.273e-3, 1.190e-3),
        },
        figure_order=6,
        figures={"convergence": "figure3.png"},
    ),
    Experiment(
        table=3,
        model="heat:200",
        input="paper-sin",
        descent={"omega": 0.8, "gamma": 200, "c1": 0.3, "c2": 0.9, "epsilon": 1e-3},
        published={
            5: (1.098e-1, 1.547e-1, 1.046e-3, 1.509e-2, 1.189e-2),
            10: (5.685e-3, 4.125e-2, 9.242e-5, 5.922e-4, 5.053e-4),
            15: (2.423e-3, 2.142e-2, 1.153e-5, 1.491e-4, 1.112e-4),
        },
        figure_order=10,
        figures={"convergence": "figure4.png", "response": "figure5.png"},
    ),
)
