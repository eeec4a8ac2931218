// Questions about the plant's description.

/** Its variables of one kind, without those that only stand for another's limit. */
export function variablesOf(plant, kind) {
  return plant.variables.filter((each) => each.kind === kind && !each.stands_for);
}

export const unitOf = (plant, name) => plant.variables.find((v) => v.name === name)?.unit ?? "";

/** At most so many of each kind, in the plant's order. Those with more limits are chosen first. */
export function tellingVariables(plant, most) {
  const sides = (each) => (each.min !== null) + (each.max !== null);
  const chosen = Object.entries(most).flatMap(([kind, count]) =>
    variablesOf(plant, kind)
      .sort((a, b) => sides(b) - sides(a))
      .slice(0, count),
  );
  return plant.variables.filter((each) => chosen.includes(each));
}

/** What a window can be booked for, as the options of a list. */
export function bookables(plant) {
  const sensors = variablesOf(plant, "state").filter((each) => each.bookable);
  const pieces = Object.entries(plant.equipment);
  return [
    ...variablesOf(plant, "input").map(({ name }) => [name, name]),
    ...pieces.map(([name, takes]) => [name, takes.length ? `${name} (${takes.join(", ")})` : name]),
    ...sensors.map(({ name }) => [name, `sensor of ${name}`]),
  ];
}
