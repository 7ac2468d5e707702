"""A robot made of cord_sim, with the hardware's interfaces and its ways of going wrong."""
