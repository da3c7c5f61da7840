"""The algebra behind the routes to the least errors of any method on given nodes.

Both are suprema over the functions of the unit ball that vanish at the nodes: of the L2 norm, and
of the integral. Split the basis into a *head* of large eigenvalues Lambda, whose values at the
nodes are the columns of L, and a *rest*. For a number mu above the eigenvalues of the rest, put

    F = sum over the rest of lambda_k / (1 - lambda_k / mu) eta_k(X) eta_k(X)^T,
    C = (Lambda^-1 + L^T F^-1 L)^-1.

The squared L2 error is the mu with ||C|| = mu. With an infinite mu, the squared integration error
is b^T C b if only the head has integrals b. C grows with F, so bounds on F in the semidefinite
order give both ends. F lacks the large eigenvalues, so it is far better conditioned than K(X, X).

That the suprema are the least errors is due to Smolyak and Bakhvalov; see Novak and Woźniakowski,
Tractability of Multivariate Problems I, chapter 4.
"""
