"""The service's handling of everyday vibration: each window, then surveys of several."""
