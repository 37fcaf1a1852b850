"""Treatment effects by imputing the untreated outcomes."""
