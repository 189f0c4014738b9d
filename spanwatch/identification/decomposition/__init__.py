"""Methods that isolate each mode in a band of its own: time- and frequency-domain decomposition."""
