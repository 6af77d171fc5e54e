"""From an estimate to its covariance and its tests."""
