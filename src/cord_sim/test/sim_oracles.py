"""Geometry in plain NumPy, computed differently from the simulator's."""

import numpy as np


def piercings(body, nodes):
    """How many edges pass through a triangle with which they share no node."""
    edges, cells = body.edges, body.cells
    start, step = nodes[edges[:, 0], None], np.diff(nodes[edges], axis=1)
    a, b, c = nodes[cells].transpose(1, 0, 2)
    volume = np.sum(-step * np.cross(b - a, c - a), -1)
    volume = np.where(np.abs(volume) > 1e-16, volume, np.nan)
    t = np.sum((start - a) * np.cross(b - a, c - a), -1) / volume
    u = np.sum(-step * np.cross(start - a, c - a), -1) / volume
    v = np.sum(-step * np.cross(b - a, start - a), -1) / volume
    shared = (edges[:, None, :, None] == cells[None, :, None, :]).any((2, 3))
    return int(np.sum((t > 0) & (t < 1) & (u > 0) & (v > 0) & (u + v < 1) & ~shared))


def sample(nodes, cells, count):
    """Points spread over each segment or triangle, with shape (cells, samples, 3)."""
    u, v = np.meshgrid(np.linspace(0, 1, count), np.linspace(0, 1, count))
    if cells.shape[1] == 2:
        weights = np.stack([1 - u[0], u[0]], -1)
    else:
        weights = np.stack([1 - u - v, u, v], -1)[u + v <= 1 + 1e-12]
    return np.einsum("sk,ckd->csd", weights, np.asarray(nodes)[cells])


def least_edge_distance(body, nodes, count=201):
    """Between edges that share no node: exact along one, sampled along the other."""
    edges = body.edges
    middles, lengths = nodes[edges].mean(1), np.linalg.norm(np.diff(nodes[edges], axis=1), axis=2)
    close = np.linalg.norm(middles[:, None] - middles, axis=2) < 0.6 * (lengths + lengths.T)
    shared = (edges[:, None, :, None] == edges[None, :, None, :]).any((2, 3))
    first, second = np.nonzero(np.triu(close & ~shared))
    step = np.diff(nodes[edges[second]], axis=1)
    offset = sample(nodes, edges[first], count) - nodes[edges[second, :1]]
    along = np.clip(np.sum(offset * step, -1) / np.sum(step**2, -1), 0, 1)
    return np.linalg.norm(offset - along[..., None] * step, axis=-1).min(initial=np.inf)
