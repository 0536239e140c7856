"""Hands a sample to Kwant, and finds the current that an edge state carries around it. It needs Kwant and SciPy."""

import kwant
import numpy as np

import qcpipe

ORBITALS = 2

run = qcpipe.make("edge_states", observables="edge")
positions = run.stage("sites").collect().select("x", "y").to_numpy()
matrix = run.hamiltonian()

# Kwant only needs a name for each site, so site i is the point i of a chain.
site = kwant.lattice.chain(norbs=ORBITALS)
blocks = matrix.tobsr(blocksize=(ORBITALS, ORBITALS))
rows = np.repeat(np.arange(len(positions)), np.diff(blocks.indptr))
builder = kwant.Builder()
for number in range(len(positions)):
    builder[site(number)] = np.zeros((ORBITALS, ORBITALS))
for i, j, block in zip(rows, blocks.indices, blocks.data, strict=True):
    builder[site(i) if i == j else (site(i), site(j))] = block
system = builder.finalized()

energies, states = np.linalg.eigh(system.hamiltonian_submatrix())
level = len(energies) // 2
currents = kwant.operator.Current(system)(states[:, level])
moments = [np.linalg.det(positions[[i, j]]) for i, j in system.graph]
print(f"Kwant: {energies[level]:.6f}, qcpipe: {run['edge']['energy'][6]:.6f}")
print(f"Its circulation is {np.dot(currents, moments) / 2:.2f}")
