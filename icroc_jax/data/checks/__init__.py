"""Doubts: signs in the data that they may not mean what they were read as. None changes the reading."""
