"""MinCount sketches: estimators, budgets, sliding history and file format. No I/O, no clocks."""
