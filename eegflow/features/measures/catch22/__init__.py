"""The 22 features of Lubba et al. (2019), as version 1 of pycatch22 defines them. z is x as standard scores."""
