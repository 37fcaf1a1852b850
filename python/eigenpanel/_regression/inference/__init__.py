"""What any estimator does to judge its estimate: tests, checks and the jackknife."""
