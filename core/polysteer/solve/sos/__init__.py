"""The full sum-of-squares program: stated in cvxpy, solved by SCS, and checked independently."""
