"""Whether the accumulator's twin and its driver keep up: python -m benchmarks.fpga"""

import time

from benchmarks._measure import show
from pymeasure_omega.instruments._fpga import OmegaAccumulator
from pymeasure_omega.simulation._fpga import OmegaAccumulatorTwin
from tests.support.fpga import TwinLink, on_grid, read_until


class TimedTwin(OmegaAccumulatorTwin):
    seconds = 0.0

    def exchange(self, received, now):
        started = time.process_time()
        sent = super().exchange(received, now)
        self.seconds += time.process_time() - started
        return sent


def main():
    for quantisation in ("swept", "white"):
        twin = TimedTwin(quantisation=quantisation)
        driver = OmegaAccumulator(TwinLink(twin, step=0.01))
        driver.start()
        started = time.process_time()
        items = read_until(driver, 10)
        seconds = time.process_time() - started
        blocks = on_grid(items)
        recorded = len(blocks) * blocks.tau
        name = f"Twin, {quantisation}, 10 MS/s in blocks of 1e5: times real time on one core"
        show(name, recorded / twin.seconds, at_least=1)
    show("Driver, the same: times real time on one core", recorded / (seconds - twin.seconds))


if __name__ == "__main__":
    main()
