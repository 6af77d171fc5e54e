"""From a design to an estimate. An estimator gives no standard errors; `inference` does."""
