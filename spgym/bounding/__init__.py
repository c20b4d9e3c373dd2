"""Sequential bounding: certain bounds on an optimum, from a partition of the noise (Gose 2013, ch. 3, 4).

Everything here is a cost to minimise, so `lower` is the side that no policy beats.
"""
