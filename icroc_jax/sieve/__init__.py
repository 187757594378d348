"""The sieve of Wu, Wang, Lin, Jia and Owzar, and nothing else.

Read `splines` (the bases), `knots`, `params` (γ and ω), `design` (each subject's row) and `likelihood`, in that order.
"""
