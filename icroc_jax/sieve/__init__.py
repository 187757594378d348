"""The sieve of Wu, Wang, Lin, Jia and Owzar.

Start at `likelihood`. It rests on `splines` (the bases), `knots`, `params` (γ and ω) and `design` (each subject's row).
"""
