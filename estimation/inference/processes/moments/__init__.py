"""The moment filter: a Kalman filter on the linear noise approximation."""
