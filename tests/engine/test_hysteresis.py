from support.levels import MILD, channel
from wardbeat.engine import Analysis, Detector, Hysteresis


class Flickering(Detector):
    name = "flickering"
    kinds = (MILD,)

    def __init__(self, settings):
        super().__init__(settings)
        self.raised = Hysteresis()

    def process(self, step):
        if step.ecg()[0, 125] > 0.5:
            self.raised.extend(step.start_s, step.end_s)
            if self.raised.held_s >= 2:
                step.begin(MILD, self.raised.start_s)
        self.raised.close_if_over(step, MILD, step.end_s, recovery_s=3)


def test_short_lulls_are_bridged_and_an_episode_ends_where_its_condition_last_held():
    analysis = Analysis(detectors=[Flickering])
    analysis.feed([channel("0100110001000110")])
    spans = [(each.start_s, each.end_s) for each in analysis.finish().episodes]
    assert spans == [(1, 6), (13, 15)]
