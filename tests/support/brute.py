"""The model by brute force on a case dict. It imports nothing from the package."""

from itertools import combinations

import numpy as np
from scipy.optimize import linprog


def subsets(items):
    items = list(items)
    return (chosen for size in range(len(items) + 1) for chosen in combinations(items, size))


class Model:
    """For a connected case with one reference bus, no vector group and everything in service."""

    def __init__(self, case):
        self.buses = sorted(int(row[0]) for row in case["bus"])
        self.near = {bus: {bus} for bus in self.buses}
        at = {bus: i for i, bus in enumerate(self.buses)}
        matrix, power = np.zeros((len(at), len(at))), np.zeros(len(at))
        for row in case["branch"]:
            f, t, b = int(row[0]), int(row[1]), 1 / (row[3] * (row[8] or 1))
            self.near[f].add(t)
            self.near[t].add(f)
            matrix[np.ix_([at[f], at[t]], [at[f], at[t]])] += [[b, -b], [-b, b]]
            power[[at[f], at[t]]] += np.array([b, -b]) * np.radians(row[9])
        for row in case["bus"]:
            power[at[row[0]]] -= (row[2] + row[4]) / case["baseMVA"]
        for row in case["gen"]:
            power[at[row[0]]] += row[1] / case["baseMVA"]
        free = [at[row[0]] for row in case["bus"] if row[1] != 3]
        theta = np.zeros(len(at))
        theta[free] = np.degrees(np.linalg.solve(matrix[np.ix_(free, free)], power[free]))
        self.theta = dict(zip(self.buses, theta, strict=True))
        self.flow = {}  # from the first bus to the second, in per unit times degrees per radian
        for row in case["branch"]:
            f, t = int(row[0]), int(row[1])
            flow = (self.theta[f] - self.theta[t] - row[9]) / (row[3] * (row[8] or 1))
            self.flow[f, t] = self.flow.get((f, t), 0) + flow
            self.flow[t, f] = -self.flow[f, t]
        self.b = {(i, j): matrix[at[i], at[j]] for i in at for j in self.near[i]}
        generating = {row[0] for row in case["gen"]}
        self.zibs = sorted(
            int(row[0]) for row in case["bus"] if not any(row[2:5]) and row[0] not in generating
        )

    def observe(self, pmus, zibs):
        """The known buses, and the (bus, ZIB) pairs in the order in which they were revealed."""
        known, order = {bus for pmu in pmus for bus in self.near[pmu]}, []
        while True:
            found = {}
            for zib in sorted(zibs, reverse=True):
                if len(unknown := self.near[zib] - known) == 1:
                    found[unknown.pop()] = zib
            if not found:
                return known, order
            known |= set(found)
            order += found.items()

    def best_placement(self, zibs, costs, installed=(), forbidden=()):
        """The least (cost, -redundancy), or None."""
        free = [bus for bus in self.buses if bus not in installed and bus not in forbidden]
        scores = [
            (sum(costs[u] for u in new), -sum(len(self.near[u]) for u in (*new, *installed)))
            for new in subsets(free)
            if len(self.observe((*new, *installed), zibs)[0]) == len(self.buses)
        ]
        return min(scores, default=None)

    def candidates(self, pmus):
        free = [bus for bus in self.buses if bus not in pmus]
        weak = {bus for bus in free if len(self.near[bus] & set(pmus)) <= 1}
        sets = {bus: self.near[bus] & weak for bus in free}
        kept = [
            a
            for a in free
            if sets[a]
            and not any(sets[a] < sets[b] or (sets[a] == sets[b] and b < a) for b in free)
        ]
        return kept or free[:1]

    def attacks(self, pmus):
        """(pmu, far ends, angle), in the documented order."""
        for pmu in sorted(pmus):
            ends = sorted(self.near[pmu] - {pmu})
            for mask in range(1, 2 ** (len(ends) + 1)):
                lines = tuple(end for bit, end in enumerate(ends) if mask >> bit & 1)
                yield pmu, lines, bool(mask >> len(ends))

    def tables(self, pmus, zibs, defences, norm=1, both_ends=False, magnitude=0.1):
        """Each attack's impact, and whether each defence (a tuple of buses) detects it."""
        order, impacts, detected = self.observe(pmus, zibs)[1], [], []
        for pmu, lines, angle in self.attacks(pmus):
            error = {far: magnitude * self.flow[far, pmu] / -self.b[far, pmu] for far in lines}
            for bus in self.near[pmu] if angle else ():
                error[bus] = error.get(bus, 0) + magnitude * self.theta[pmu]
            for bus, zib in order:
                if wrong := self.near[zib] & set(error):
                    error[bus] = -sum(self.b[zib, j] * error[j] for j in wrong) / self.b[zib, bus]
            sight = set().union(*(self.near[bus] for bus in [*error, *[pmu] * both_ends]))
            impacts.append(np.linalg.norm(list(error.values()), float(norm)))
            detected.append([len(sight & {*pmus, *extra}) > 1 for extra in defences])
        return np.array(impacts), np.array(detected)


def value(matrix):
    """The value of a zero-sum game, from the row player's linear program."""
    rows, columns = matrix.shape
    result = linprog(
        [0] * rows + [-1],
        A_ub=np.column_stack([-matrix.T, np.ones(columns)]),
        b_ub=np.zeros(columns),
        A_eq=[[1] * rows + [0]],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
    )
    return -result.fun
