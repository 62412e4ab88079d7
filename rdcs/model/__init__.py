"""The signal model that acquisition and recovery share: splines, chips and measurements."""
