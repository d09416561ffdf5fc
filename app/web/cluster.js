// An order of the assets that puts alike ones together: the leaves of an average-linkage tree.

export function clusterOrder(correlation) {
  const likeness = correlation.map((row) => Float64Array.from(row));
  const members = correlation.map((_, index) => [index]);
  let alive = correlation.map((_, index) => index);
  while (alive.length > 1) {
    let [best, one, other] = [-Infinity, 0, 0];
    for (const i of alive) {
      for (const j of alive) {
        if (j >= i) break;
        if (likeness[i][j] > best) [best, one, other] = [likeness[i][j], j, i];
      }
    }
    const share = members[one].length / (members[one].length + members[other].length);
    for (const i of alive) likeness[one][i] = likeness[i][one] = share * likeness[one][i] + (1 - share) * likeness[other][i];
    members[one] = share >= 0.5 ? [...members[one], ...members[other]] : [...members[other], ...members[one]];
    alive = alive.filter((index) => index !== other);
  }
  return members[alive[0]];
}
