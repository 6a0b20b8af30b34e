"""MinCount sketches: estimators, budgets, sliding windows and file format. No I/O, no clocks."""
