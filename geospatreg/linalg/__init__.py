"""I - rho W: bounds, log-determinant, traces and solves. Arrays only."""
