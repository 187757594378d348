"""Doubts: signs in the data that they may not mean what they were read as.

None changes the reading. An analysis is refused until each is settled: see `data.doubts`.
"""
