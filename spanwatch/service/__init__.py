"""Run the stages in order for each bridge: windows, schedule, workers, recovery."""
