"""What every family uses: checks of options, summaries, the plot canvas and replications."""
