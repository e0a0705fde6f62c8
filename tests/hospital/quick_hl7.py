"""As much of hl7apy's `Message` as the alarm writer uses. The real one takes 30 ms a page."""


class QuickMessage:
    def __init__(self, structure, version):
        self._segments = []
        self.msh = self.add_segment("MSH")
        self.msh.msh_2, self.msh.msh_12 = "^~\\&", version

    def add_group(self, name):
        return self

    def add_segment(self, name):
        self._segments.append((name, segment := _Segment()))
        return segment

    def to_er7(self):
        return "\r".join(segment.line(name) for name, segment in self._segments)


class _Segment:
    def line(self, name):
        fields = {int(key.partition("_")[2]): value for key, value in vars(self).items()}
        numbers = range(2 if name == "MSH" else 1, max(fields) + 1)
        return "|".join([name, *(fields.get(number, "") for number in numbers)])
