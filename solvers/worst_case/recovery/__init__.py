"""The algebra behind the routes to the worst-case L2 error of least squares.

Its square is the largest eigenvalue of diag(lambda) + B* B over the indices left out, where the
column b_k = sigma_k L^+ eta_k(X) is the *alias* of one basis function. A number mu above all those
lambda_k exceeds that eigenvalue exactly if

    G(mu) = sum_k b_k b_k* / (mu - lambda_k)  <  I.

That is the Schur complement of diag(mu - lambda) - B* B (Golub, SIAM Review 15, 1973).
The *near* indices, the next in order, enter G one by one. The *far* ones enter through their kernel
matrix. Squared errors and eigenvalues are in units of sigma^2, the largest eigenvalue left out.
"""
