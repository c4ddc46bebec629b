"""A 90% band whose widths, below and above each forecast, come from a perceptron."""

from estimator.model.stages.network import PerceptronStage


class NetworkBand(PerceptronStage):
    name = "network_band"
    code_bytes = 312

    def describe(self) -> str:
        return f"90%, from {super().describe()}"


STAGE = NetworkBand
