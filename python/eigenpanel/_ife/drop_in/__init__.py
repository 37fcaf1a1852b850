"""The members and arguments of linearmodels' `PanelOLS` and its results."""
