"""Between a checked panel and labelled results: what to ask of the core, as plain arrays."""
