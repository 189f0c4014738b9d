"""Models that the user builds in an OpenSeesPy script. The script runs only in a child process."""
